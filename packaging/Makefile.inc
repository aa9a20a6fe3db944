## What a release ships beside the programs. Included by the top Makefile.am.

dist_man_MANS = packaging/man/memlink.1 packaging/man/memlinkd.1 packaging/man/memlink-check.1 \
  packaging/man/memlink-cluster.1 packaging/man/memlink.conf.5

# Files are named one by one where building in the tree leaves others beside them.
EXTRA_DIST += .ci .clang-format .clang-tidy .flake8 .gitignore pyproject.toml client/python/memlink \
  packaging/memlink.conf \
  debian/changelog debian/control debian/copyright debian/rules debian/source \
  debian/libmemlink-client-dev.install debian/libmemlink-client1.install \
  debian/memlink.default debian/memlink.docs debian/memlink.install debian/memlink.postinst \
  debian/memlink.postrm debian/memlink.service debian/memlink-agent.service \
  debian/python3-memlink.docs debian/python3-memlink.examples

dist-hook:
	chmod -R u+w "$(distdir)"
	find "$(distdir)" \( -name __pycache__ -o -name '.*_cache' \) -prune -exec rm -rf {} +
