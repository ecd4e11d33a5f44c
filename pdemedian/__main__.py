import sys

from pdemedian.cli.main import main

sys.exit(main())
