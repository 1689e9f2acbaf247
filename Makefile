# SPDX-License-Identifier: GPL-2.0
#
# make        builds lfocp.ko for the running kernel, or for KDIR
# make demo   shows the module at work on the virtual server
# make test   runs all the tests
# make soak   runs the long form of the load and unload test
# make bench  measures fairness and overhead on the virtual server

KDIR ?= /lib/modules/$(shell uname -r)/build
OUT ?= $(CURDIR)/build/module/native
# BTF needs the vmlinux that header packages lack, and the kernel says so on every build.
NO_BTF := $(if $(wildcard $(KDIR)/vmlinux),,CONFIG_DEBUG_INFO_BTF_MODULES=)

.PHONY: all demo test soak bench clean FORCE

all: $(OUT)/lfocp.ko
	cp $< lfocp.ko

$(OUT)/lfocp.ko: FORCE
	@mkdir -p $(OUT)
	+@rustc=$$(scripts/check-kernel $(KDIR)) && \
		$(MAKE) -C $(KDIR) M=$(CURDIR) MO=$(OUT) RUSTC=$$rustc $(NO_BTF) modules

demo test soak bench:
	@scripts/$@

clean:
	rm -rf build target lfocp.ko
