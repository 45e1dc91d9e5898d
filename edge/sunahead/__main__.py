from sunahead.cli import main

raise SystemExit(main())
