## The C++ client library. Included by the top Makefile.am.
