# Installing and packaging. The main Makefile includes this.

PREFIX ?= /usr/local
ARCH ?= $(shell go env GOARCH)
IMAGE ?= mcastd:latest
DIST ?= dist
# The binaries that install copies. Completions always come from those in bin, which run here.
BINARIES ?= bin

INTO = $(DESTDIR)$(PREFIX)
DEB_ROOT = $(DIST)/root-$(ARCH)

.PHONY: install deb image test-packages

install: build
	install -D -m 755 -t "$(INTO)/bin" $(BINARIES)/mcastd $(BINARIES)/mcastctl
	install -D -m 644 -t "$(INTO)/share/yang/modules/mcastd" models/yang/*.yang
	install -D -m 644 -t "$(INTO)/share/doc/mcastd" README.md
	find docs examples -type f -exec install -D -m 644 {} "$(INTO)/share/doc/mcastd/{}" \;
	sed "s|@PREFIX@|$(PREFIX)|" packaging/mcastd.service | $(call install_text,lib/systemd/system/mcastd.service)
	bin/mcastctl completion bash | $(call install_text,share/bash-completion/completions/mcastctl)
	bin/mcastctl completion zsh | $(call install_text,share/zsh/vendor-completions/_mcastctl)
	bin/mcastctl completion fish | $(call install_text,share/fish/vendor_completions.d/mcastctl.fish)

install_text = install -D -m 644 /dev/stdin "$(INTO)/$(1)"

deb:
	rm -rf "$(DEB_ROOT)"
	GOARCH=$(ARCH) $(call build_into,$(DIST)/$(ARCH))
	$(MAKE) install DESTDIR="$(DEB_ROOT)" PREFIX=/usr BINARIES=$(DIST)/$(ARCH)
	install -D -m 644 packaging/debian/default "$(DEB_ROOT)/etc/default/mcastd"
	install -D -m 644 -t "$(DEB_ROOT)/DEBIAN" packaging/debian/conffiles
	install -m 755 -t "$(DEB_ROOT)/DEBIAN" packaging/debian/postinst packaging/debian/prerm packaging/debian/postrm
	sed "s|@VERSION@|$(VERSION)|; s|@ARCH@|$(ARCH)|" packaging/debian/control >"$(DEB_ROOT)/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$(DEB_ROOT)" "$(DIST)/mcastd_$(VERSION)_$(ARCH).deb"

image:
	GOARCH=$(ARCH) $(call build_into,$(DIST)/$(ARCH))
	docker build --quiet --platform linux/$(ARCH) --tag $(IMAGE) --file packaging/Dockerfile $(DIST)/$(ARCH)

# It needs root and systemd-analyze.
test-packages:
	$(MAKE) deb ARCH=amd64
	$(MAKE) deb ARCH=arm64
	packaging/check $(DIST) $(VERSION)
