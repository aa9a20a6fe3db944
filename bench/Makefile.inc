## `make bench`. Included by the top Makefile.am.

EXTRA_PROGRAMS = bench/scaling bench/durability bench/replication bench/hit_rate
EXTRA_LTLIBRARIES = bench/libbench.la
CLEANFILES += $(EXTRA_PROGRAMS) $(EXTRA_LTLIBRARIES)

bench_libbench_la_SOURCES = \
  bench/boards.cc bench/boards.h bench/harness.cc bench/harness.h bench/pause_watch.cc \
  bench/pause_watch.h
BENCH_LIBS = bench/libbench.la libcommon.la

bench_scaling_SOURCES = bench/scaling.cc
bench_scaling_LDADD = $(BENCH_LIBS)
bench_durability_SOURCES = bench/durability.cc
bench_durability_LDADD = $(BENCH_LIBS)
bench_replication_SOURCES = bench/replication.cc
bench_replication_LDADD = $(BENCH_LIBS)
bench_hit_rate_SOURCES = bench/hit_rate.cc
bench_hit_rate_LDADD = $(BENCH_LIBS)

.PHONY: bench bench-programs
bench-programs: all $(EXTRA_PROGRAMS)
bench: bench-programs
	for program in $(EXTRA_PROGRAMS); do ./$$program memlinkd || exit; done
