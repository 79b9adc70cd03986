import sys

from tankfuse_host.cli import main

sys.exit(main())
