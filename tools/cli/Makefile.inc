## The `memlink` command. Included by the top Makefile.am.
