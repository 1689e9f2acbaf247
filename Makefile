# SPDX-License-Identifier: GPL-2.0
#
# make                builds lfocp.ko for the running kernel, or for KDIR
# make lfocpctl       builds the command-line tool
# make lfocpd         builds the daemon, for kernels that cannot have the module
# make install        installs the module and the tool under PREFIX and DESTDIR
# make install-lfocpd installs the daemon, and install-lfocpctl the tool; make uninstall removes all
# make deb            builds the Debian packages into build/deb
# make image          builds the OCI image of lfocpd and lfocpctl, as build/image/lfocp.tar
# make manifest       makes packaging/lfocp.yaml from the Helm chart again
# make demo           shows the module at work on the virtual server
# make test           runs all the tests
# make test-packages  installs, boots and removes the packages in clean Debian roots
# make selftest       runs the selftests on this machine, which must have cache allocation
# make soak           runs the long forms of the tests
# make bench          measures fairness and overhead on the virtual server; takes FULL, PROFILES, SEED, REPEATS
# make bench-docs     rewrites the manual's tables and chart from the last `make bench`

KDIR ?= /lib/modules/$(shell uname -r)/build
OUT ?= $(CURDIR)/build/module/native
PREFIX ?= /usr/local
CARGO ?= cargo
LFOCPCTL := $(or $(CARGO_TARGET_DIR),target)/release/lfocpctl
LFOCPD := $(dir $(LFOCPCTL))lfocpd

release = $(file <$(KDIR)/include/config/kernel.release)
# As Kbuild reads them: CC counts only on the command line, and LLVM may be a directory or a suffix.
llvm_cc = $(if $(LLVM),$(filter %/,$(LLVM))clang$(filter -%,$(LLVM)))
chosen_cc = $(if $(filter command,$(origin CC)),$(CC),$(llvm_cc))
module_dir = $(DESTDIR)/lib/modules/$(release)/updates
bin_dir = $(DESTDIR)$(PREFIX)/bin
share_dir = $(DESTDIR)$(PREFIX)/share
unit = $(DESTDIR)$(PREFIX)/lib/systemd/system/lfocp.service
options = $(DESTDIR)/etc/modprobe.d/lfocp.conf
daemon = $(DESTDIR)$(PREFIX)/sbin/lfocpd
daemon_units = lfocpd.service lfocpd-resctrl.service
daemon_options = $(DESTDIR)/etc/lfocpd.conf
daemon_manual = $(share_dir)/man/man8/lfocpd.8
bash_completion = $(share_dir)/bash-completion/completions/lfocpctl
fish_completion = $(share_dir)/fish/vendor_completions.d/lfocpctl.fish
zsh_completion = $(share_dir)/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)/_lfocpctl
depmod = $(if $(DESTDIR),,$(if $(release),depmod $(release)))

.PHONY: all lfocpctl lfocpd install install-module install-service install-lfocpctl install-lfocpd \
	uninstall deb image manifest demo test test-packages selftest soak bench bench-docs clean FORCE

all: $(OUT)/lfocp.ko
	cp $< lfocp.ko

# BTF needs a vmlinux, and the kernel says so on every build in a tree that has none.
$(OUT)/lfocp.ko: FORCE
	@mkdir -p $(OUT)
	+@tools=$$(scripts/check-kernel $(KDIR) '$(chosen_cc)') && \
		rustc=$$(echo "$$tools" | head -n 1) && cc=$$(echo "$$tools" | tail -n 1) && \
		tree=$$(scripts/kernel-tree $(KDIR) $$rustc "$$cc") && \
		$(MAKE) -C $$tree M=$(CURDIR) MO=$(OUT) RUSTC=$$rustc CC="$$cc" \
			$$([ -e $$tree/vmlinux ] || echo CONFIG_DEBUG_INFO_BTF_MODULES=) modules

lfocpctl: $(LFOCPCTL)
lfocpd: $(LFOCPD)

# Not FORCE, so that `sudo make install` needs no cargo after `make lfocpctl`.
$(LFOCPCTL) $(LFOCPD): $(shell find Cargo.* profiles src tools -type f 2>/dev/null)
	$(CARGO) build --locked --release --package $(@F)
	@touch $@

install: install-module install-service install-lfocpctl

install-module: $(OUT)/lfocp.ko
	install -d $(module_dir)
	install -m 644 $< $(module_dir)
	strip --strip-debug $(module_dir)/lfocp.ko
	$(depmod)

install-service:
	install -D -m 644 packaging/lfocp.service $(unit)
	[ -e $(options) ] || install -D -m 644 packaging/modprobe.conf $(options)

install-lfocpctl: $(LFOCPCTL)
	install -D -s $< $(bin_dir)/lfocpctl
	install -d $(dir $(bash_completion) $(fish_completion) $(zsh_completion))
	umask 022 && $< manuals $(share_dir)/man/man1
	umask 022 && $< completions bash >$(bash_completion)
	umask 022 && $< completions fish >$(fish_completion)
	umask 022 && $< completions zsh >$(zsh_completion)

install-lfocpd: $(LFOCPD)
	install -D -s $< $(daemon)
	install -D -m 644 -t $(dir $(unit)) $(daemon_units:%=packaging/%)
	[ -e $(daemon_options) ] || install -D -m 644 packaging/lfocpd.conf $(daemon_options)
	install -d $(dir $(daemon_manual))
	umask 022 && $< --manual >$(daemon_manual)

uninstall:
	rm -f $(module_dir)/lfocp.ko $(unit) $(bin_dir)/lfocpctl $(share_dir)/man/man1/lfocpctl*.1 \
		$(bash_completion) $(fish_completion) $(zsh_completion) \
		$(daemon) $(daemon_units:%=$(dir $(unit))%) $(daemon_manual)
	if cmp -s packaging/lfocpd.conf $(daemon_options); then rm $(daemon_options); fi
	if cmp -s packaging/modprobe.conf $(options); then rm $(options); fi
	$(depmod)

deb:
	+@scripts/build-deb

image:
	@scripts/build-image

manifest:
	@manifest=$$(scripts/render-manifest) && echo "$$manifest" >packaging/lfocp.yaml

demo test selftest soak:
	@scripts/$@

test-packages:
	@scripts/test-daemon-package
	@scripts/test-packages

bench:
	@scripts/bench $(if $(filter-out 0,$(FULL)),--full) $(if $(PROFILES),--profiles '$(PROFILES)') \
		$(SEED:%=--seed %) $(REPEATS:%=--repeats %)

bench-docs:
	@scripts/bench publish

clean:
	rm -rf build target lfocp.ko
