## `memlink import` and `memlink export`. Included by the top Makefile.am.
