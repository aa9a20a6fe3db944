## What a release ships beside the programs. Included by the top Makefile.am.
