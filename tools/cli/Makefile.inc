## The `memlink` command. Included by the top Makefile.am.

bin_PROGRAMS += memlink
memlink_SOURCES = \
  tools/cli/arguments.cc tools/cli/arguments.h tools/cli/command_line.cc tools/cli/command_line.h \
  tools/cli/commands.cc tools/cli/commands.h tools/cli/completion.cc tools/cli/completion.h \
  tools/cli/connection.cc tools/cli/connection.h tools/cli/editor.cc tools/cli/editor.h \
  tools/cli/help.cc tools/cli/help.h tools/cli/interrupt.h tools/cli/main.cc tools/cli/output.cc \
  tools/cli/output.h tools/cli/shell.cc tools/cli/shell.h tools/cli/top.cc tools/cli/top.h \
  tools/cli/top_report.cc tools/cli/top_report.h tools/cli/words.cc tools/cli/words.h
memlink_CPPFLAGS = $(AM_CPPFLAGS) $(EDIT_CFLAGS)
memlink_LDADD = libtransfer.la libclient.la libcommon.la $(EDIT_LIBS)
EXTRA_DIST += tools/cli/.clang-tidy
