## `make bench`. Included by the top Makefile.am.

EXTRA_PROGRAMS = bench/scaling bench/durability
CLEANFILES += $(EXTRA_PROGRAMS)

bench_scaling_SOURCES = bench/scaling.cc bench/harness.cc bench/harness.h
bench_scaling_LDADD = libcommon.la
bench_durability_SOURCES = bench/durability.cc bench/harness.cc bench/pause_watch.cc \
  bench/pause_watch.h
bench_durability_LDADD = libcommon.la

.PHONY: bench bench-programs
bench-programs: all $(EXTRA_PROGRAMS)
bench: bench-programs
	for program in $(EXTRA_PROGRAMS); do  ./$$program memlinkd || exit; done
