# make          build ./mss and the libraries      make deps     install what is missing (Debian)
# make run      build and run ks.ini               make test     unit and system tests
# make lint     format and static checks           make sanitize the tests under ASan and UBSan
# make bench    the benchmark                      make paper    the paper's experiments
# make fuzz     fuzz the parsers                   make install, uninstall, dist, clean
#
# CC, CFLAGS, CPPFLAGS, LDFLAGS, LDLIBS, PREFIX and DESTDIR work as usual. A library that
# pkg-config does not know is named by its pair of variables, such as HDF5_CFLAGS and HDF5_LIBS.

VERSION := $(shell sed -n 's/^.define MSS_VERSION "\(.*\)"/\1/p' include/mss.h)
BUILD ?= build
PROGRAM ?= mss
PREFIX ?= /usr/local
CFLAGS ?= -O3 -g
PKG_CONFIG ?= pkg-config

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:

# ---- Libraries. Looked up on first use, so that `make deps run` sees what deps has installed.

define library
$(1)_CFLAGS ?= $$(eval $(1)_CFLAGS := $$(shell $(PKG_CONFIG) --cflags $(2) 2>/dev/null))$$($(1)_CFLAGS)
$(1)_LIBS ?= $$(eval $(1)_LIBS := $$(shell $(PKG_CONFIG) --libs $(2) 2>/dev/null))$$($(1)_LIBS)
$(1)_PACKAGE := $(3)
endef
$(eval $(call library,GSL,gsl,libgsl-dev))
$(eval $(call library,OPENBLAS,openblas,libopenblas-serial-dev))
$(eval $(call library,LAPACKE,lapacke,liblapacke-dev))
$(eval $(call library,HDF5,hdf5,libhdf5-dev))
$(eval $(call library,CMOCKA,cmocka,libcmocka-dev))
LIBRARIES := OPENBLAS LAPACKE GSL HDF5

missing = $(strip $(foreach name,$(1),$(if $($(name)_LIBS),,$($(name)_PACKAGE))))
require = $(if $(call missing,$(1)),$(error missing: $(call missing,$(1)). \
    Run `make deps`, or install the equivalents and set PKG_CONFIG_PATH))

# GSL's own slow CBLAS must not shadow OpenBLAS.
LIBS = $(filter-out -lgslcblas,$(foreach name,$(LIBRARIES),$($(name)_LIBS))) -ldl -lm $(LDLIBS)
INCLUDES = -Iinclude -Isrc -I$(BUILD)/generated -D_GNU_SOURCE $(CPPFLAGS) \
    $(patsubst -I%,-isystem %,$(foreach name,$(LIBRARIES) CMOCKA,$($(name)_CFLAGS)))
LANGUAGE := -std=c11 -Wall -Wextra -fopenmp
COMPILE = $(CC) $(LANGUAGE) -fPIC -fvisibility=hidden $(INCLUDES) $(CFLAGS) -MMD -MP
LINK = $(CC) -fopenmp $(CFLAGS) $(LDFLAGS)

# ---- The library and the program

ISAS := portable avx2 avx512
ifneq ($(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null)$(shell uname -m)),)
ISA_FLAGS_avx2 := -mavx2 -mfma
ISA_FLAGS_avx512 := -mavx512f -mfma -mprefer-vector-width=512
endif

SOURCES := $(sort $(wildcard src/*/*.c src/*/*/*.c))
SIMD_SOURCES := $(filter %.simd.c,$(SOURCES))
PLAIN_SOURCES := $(filter-out %.simd.c src/cli/%,$(SOURCES))
LIBRARY_OBJECTS := $(PLAIN_SOURCES:%.c=$(BUILD)/%.o) \
    $(foreach isa,$(ISAS),$(SIMD_SOURCES:%.simd.c=$(BUILD)/%.$(isa).o))
CLI_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(filter src/cli/%,$(SOURCES)))
SONAME := libmss.so.$(firstword $(subst ., ,$(VERSION)))
MODEL_HEADER_BYTES := $(BUILD)/generated/mss_model_bytes.inc

.PHONY: all libraries run clean
all: $(PROGRAM) $(BUILD)/libmss.a $(BUILD)/$(SONAME)

libraries: | $(filter deps,$(MAKECMDGOALS))
	@$(call require,$(LIBRARIES))

$(BUILD)/%.o: %.c | libraries $(MODEL_HEADER_BYTES)
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

define simd_rule
$(BUILD)/%.$(1).o: %.simd.c | libraries
	@mkdir -p $$(@D)
	$$(COMPILE) -ffp-contract=fast $$(ISA_FLAGS_$(1)) -DISA_SUFFIX=$(1) -c $$< -o $$@
endef
$(foreach isa,$(ISAS),$(eval $(call simd_rule,$(isa))))

# Generated models carry the header with them, so they compile wherever the program runs.
$(MODEL_HEADER_BYTES): include/mss_model.h
	@mkdir -p $(@D)
	od -An -v -tu1 $< | sed 's/[0-9][0-9]*/&,/g' > $@

# One object with its internal names made local, so that the archive exports only the API.
$(BUILD)/libmss.a: $(LIBRARY_OBJECTS)
	$(LD) -r $^ -o $(BUILD)/libmss.o
	objcopy --localize-hidden $(BUILD)/libmss.o
	rm -f $@ && $(AR) rcs $@ $(BUILD)/libmss.o

$(BUILD)/$(SONAME): $(LIBRARY_OBJECTS)
	$(LINK) -shared -Wl,-soname,$(SONAME) $^ $(LIBS) -o $@

$(PROGRAM): $(CLI_OBJECTS) $(BUILD)/libmss.a
	$(LINK) $^ $(LIBS) -o $@

run: $(PROGRAM)
	$(abspath $(PROGRAM)) ks.ini

clean:
	rm -rf $(BUILD) $(PROGRAM)

-include $(LIBRARY_OBJECTS:.o=.d) $(CLI_OBJECTS:.o=.d) $(wildcard $(BUILD)/tests/*/*.d)

# ---- Tests. ONLY=src/store limits a unit test's objects to some folders.

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
TESTED_OBJECTS = $(if $(ONLY),$(filter $(addprefix $(BUILD)/,$(ONLY:=/%)),$(LIBRARY_OBJECTS)),$(LIBRARY_OBJECTS))

$(BUILD)/tests/unit/test_%: $(BUILD)/tests/unit/test_%.o $(TESTED_OBJECTS)
	@$(call require,CMOCKA)
	$(LINK) $^ $(CMOCKA_LIBS) $(LIBS) -o $@
