## The `memlink` command. Included by the top Makefile.am.

bin_PROGRAMS += memlink
memlink_SOURCES = tools/cli/main.cc
nodist_memlink_SOURCES = joined/tools/cli.cc
memlink_CPPFLAGS = $(AM_CPPFLAGS) $(EDIT_CFLAGS)
memlink_LDADD = libtransfer.la libclient.la libcommon.la $(EDIT_LIBS)
EXTRA_DIST += $(call files_in,tools/cli) tools/cli/.clang-tidy
