"""Devices, a broker and a site that need no hardware."""
