"""Read users' exports, in whatever shape they come, into mean values over intervals in UTC.

    file, folder or zip
      | files/        unpack and decode it                           -> Sheet: lines of text
      | tables/       find the header; parse the rows with cells/    -> ParsedTable: timestamps and numbers
      | times/        settle the date order and the time zone        -> Timeline: rows in the order of UTC
      | convert/      apply units; turn energy into power            -> IntervalValues for a column
      | recognition/  choose each quantity's column, by name and by its converted values
      v
    ImportedSheet

export.py runs these steps. history/gather.py calls it for each sheet, or for a pool of short ones, and history/load.py
then checks each result against the sun and merges them.

A new unit is a spelling in units.py, a new way to write a time is a pattern in cells/timestamps.py, and a new way to
spread a time over columns is an entry in tables/time_forms.py.

Imports point one way. From the lowest: report, errors, units, options, files, cells, tables, times, convert,
recognition, export.
"""
