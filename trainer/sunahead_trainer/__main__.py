from sunahead_trainer.cli import main

raise SystemExit(main())
