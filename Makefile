# make              build ./mss and the libraries
# make deps         install the missing packages (Debian); may precede any other goal
# make run          build, and run ks.ini
# make mpi          build ./mss-mpi
# make test         the unit and system tests; `make sanitize` runs them under ASan and UBSan
# make lint         the format and static checks; `make fuzz` fuzzes the parsers
# make install, uninstall, dist, clean
#
# These measure what the manual states, and write its tables:
# make bench, bench-orbits, bench-typed, bench-scale    docs/performance.md
# make bench-peers                                      README.md; JAX_PYTHON must have jax
# make bench-fit                                        docs/fitting.md
# make paper, literature, calibration                   docs/paper.md, validation.md, trust.md
# make pictures                                         docs/images
#
# V=1 shows every command and all of its output. CC, CFLAGS, CPPFLAGS, LDFLAGS, LDLIBS, PREFIX and
# DESTDIR work as usual. A library that pkg-config does not know is named by its pair of variables,
# such as HDF5_CFLAGS and HDF5_LIBS. RPATH=yes has the program and the library remember the folders
# of those that they load. `pip install .` runs `make install`, through setup.py.

VERSION := $(shell sed -n 's/^.define MSS_VERSION "\(.*\)"/\1/p' include/mss.h)
# Not from the environment, where conda's compilers put a BUILD of their own.
BUILD := build
PROGRAM := mss
PREFIX ?= /usr/local
CFLAGS ?= -O3 -g
PKG_CONFIG ?= pkg-config
# Conda's pkg-config would look for the libraries there.
unexport PREFIX

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:

# A plain build takes the cores by itself. Other goals measure or remove things, so they do not.
ifeq ($(MAKELEVEL)$(filter-out all deps run mpi install,$(MAKECMDGOALS)),0)
MAKEFLAGS += -j$(shell nproc 2>/dev/null | awk '{ print ($$1 < 8 ? $$1 : 8) }' | grep . || echo 1)
endif

# `quietly` shows the output of a command only if it fails. `say_once` gives many files one line.
ifeq ($(V),1)
quietly = $(1) || exit 1
else
.SILENT:
quietly = output=$$({ $(1); } 2>&1) || { printf '%s\n' "$$output" >&2; exit 1; }
endif
say = @echo '$(subst ','\'',$(1))'
say_once = $(if $(said_$(1)_$(2)),,$(eval said_$(1)_$(2) := yes)$(call say,$(1) $(2)))
room = $(subst $() ,/,$(wordlist 1,2,$(subst /, ,$(<D))))

# ---- Libraries. Looked up on first use, so that `make deps run` sees what deps has installed.

define library
$(1)_CFLAGS ?= $$(eval $(1)_CFLAGS := $$(shell $(PKG_CONFIG) --cflags $(2) 2>/dev/null))$$($(1)_CFLAGS)
$(1)_LIBS ?= $$(eval $(1)_LIBS := $$(shell $(PKG_CONFIG) --libs $(2) 2>/dev/null))$$($(1)_LIBS)
$(1)_PACKAGE := $(3)
$(1)_CONDA := $(4)
endef
$(eval $(call library,GSL,gsl,libgsl-dev,gsl))
$(eval $(call library,OPENBLAS,openblas,libopenblas-openmp-dev,openblas))
$(eval $(call library,HDF5,hdf5,libhdf5-dev,hdf5))
$(eval $(call library,FFTW,fftw3,libfftw3-dev,fftw))
$(eval $(call library,CMOCKA,cmocka,libcmocka-dev,cmocka))
# Only noise() needs Random123, which is all headers. Conda's compilers do not look in /usr/include.
RANDOM123_CFLAGS ?= $(if $(wildcard /usr/include/Random123),-idirafter /usr/include)
LIBRARIES := OPENBLAS LAPACKE GSL HDF5 FFTW KLU

# LAPACKE is either a part of OpenBLAS, as on conda-forge, or a library of its own, as on Debian.
LAPACKE_HEADER = $(wildcard $(shell $(PKG_CONFIG) --variable=includedir openblas 2>/dev/null)/lapacke.h)
LAPACKE_CFLAGS ?= $(eval LAPACKE_CFLAGS := $(if $(LAPACKE_HEADER),, \
    $(shell $(PKG_CONFIG) --cflags lapacke 2>/dev/null)))$(LAPACKE_CFLAGS)
LAPACKE_LIBS ?= $(eval LAPACKE_LIBS := $(if $(LAPACKE_HEADER),$(OPENBLAS_LIBS), \
    $(shell $(PKG_CONFIG) --libs lapacke 2>/dev/null)))$(LAPACKE_LIBS)
LAPACKE_PACKAGE := liblapacke-dev
LAPACKE_CONDA := openblas

# The mpicc on the PATH belongs with the mpirun there, whichever module or environment is active.
MPICC ?= mpicc
MPI_COMMAND = $(eval MPI_COMMAND := $(shell $(MPICC) -show 2>/dev/null))$(MPI_COMMAND)
MPI_CFLAGS ?= $(filter -I% -D%,$(MPI_COMMAND))
MPI_LIBS ?= $(filter-out -I% -D%,$(wordlist 2,$(words $(MPI_COMMAND)),$(MPI_COMMAND)))
MPI_PACKAGES := libopenmpi-dev openmpi-bin

# SuiteSparse has had pkg-config files only since version 7. Before, the header shows where it is.
KLU_HEADER = $(firstword $(wildcard $(foreach root,/usr/local /usr, \
    $(root)/include/suitesparse/klu.h $(root)/include/klu.h)))
KLU_CFLAGS ?= $(eval KLU_CFLAGS := $(shell $(PKG_CONFIG) --cflags KLU 2>/dev/null || \
    echo $(patsubst %/klu.h,-I%,$(filter %/suitesparse/klu.h,$(KLU_HEADER)))))$(KLU_CFLAGS)
KLU_LIBS ?= $(eval KLU_LIBS := $(shell $(PKG_CONFIG) --libs KLU AMD COLAMD BTF SuiteSparse_config 2>/dev/null || \
    echo $(if $(KLU_HEADER),-lklu -lamd -lcolamd -lbtf -lsuitesparseconfig)))$(KLU_LIBS)
KLU_PACKAGE := libsuitesparse-dev
KLU_CONDA := suitesparse

COMPILER_LIBS = $(shell command -v $(firstword $(CC)))
COMPILER_PACKAGE := build-essential
COMPILER_CONDA := c-compiler

# The packages of one kind that these need and that are not there. Without pkg-config, all seem to be.
missing = $(sort $(foreach name,$(1),$(if $($(name)_LIBS),,$($(name)_$(2)) \
    $(if $(shell command -v $(PKG_CONFIG)),,pkg-config))))
require = $(if $(call missing,$(1),PACKAGE),$(error missing: $(call missing,$(1),PACKAGE) on Debian, \
    where `make deps` installs all, or $(call missing,$(1),CONDA) on conda-forge. Elsewhere, install the \
    equivalents and set PKG_CONFIG_PATH))
require_mpi = $(if $(MPI_LIBS),,$(error missing: $(MPI_PACKAGES). \
    Run `make deps mpi`, or set MPICC, or MPI_CFLAGS and MPI_LIBS))

# iconv is a part of glibc, but GNU libiconv's header hides it where that is installed, as in conda.
ICONV_LIBS ?= $(eval ICONV_LIBS := $(shell $(CC) $(INCLUDES) -include iconv.h -E -dM -x c /dev/null 2>/dev/null | \
    grep -q _LIBICONV_VERSION && echo -liconv))$(ICONV_LIBS)

# GSL's own slow CBLAS must not shadow OpenBLAS.
LIBS = $(filter-out -lgslcblas,$(foreach name,$(LIBRARIES),$($(name)_LIBS))) $(ICONV_LIBS) -ldl -lm $(LDLIBS)
INCLUDES = -Iinclude -Isrc -I$(BUILD)/generated -D_GNU_SOURCE $(CPPFLAGS) $(RANDOM123_CFLAGS) \
    $(patsubst -I%,-isystem %,$(foreach name,$(LIBRARIES) CMOCKA,$($(name)_CFLAGS)))
LANGUAGE := -std=c11 -Wall -Wextra -fopenmp
COMPILE = $(CC) $(LANGUAGE) -fPIC -fvisibility=hidden $(INCLUDES) $(CFLAGS) -MMD -MP
LINK = $(CC) -fopenmp $(CFLAGS) $(LDFLAGS) $(if $(filter yes,$(RPATH)),$(foreach folder,$(sort $(SEARCHED)), \
    -Xlinker -rpath=$(folder)))

# ---- The library and the program

ISAS := portable avx2 avx512
ifneq ($(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null)$(shell uname -m)),)
ISA_FLAGS_avx2 := -mavx2 -mfma
ISA_FLAGS_avx512 := -mavx512f -mfma -mprefer-vector-width=512
endif

SOURCES := $(filter-out src/mpi/%,$(sort $(shell find src -name '*.c')))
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
	@$(call require,COMPILER $(LIBRARIES))
	$(CC) $(INCLUDES) -include Random123/features/compilerfeatures.h -E -x c /dev/null >/dev/null 2>&1 || \
	    echo 'noise() is left out, since it needs the headers of Random123 (librandom123-dev on Debian)'

$(BUILD)/%.o: %.c | libraries $(MODEL_HEADER_BYTES)
	$(call say_once,compile,$(room))
	mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

define simd_rule
$(BUILD)/%.$(1).o: %.simd.c | libraries
	$$(call say_once,compile,$$(room))
	mkdir -p $$(@D)
	$$(COMPILE) -ffp-contract=fast -fno-math-errno $$(ISA_FLAGS_$(1)) -DISA_SUFFIX=$(1) \
	    $$(if $$(filter $(1),$$(UNOPTIMISED_ISAS)),-Og) -c $$< -o $$@
endef
$(foreach isa,$(ISAS),$(eval $(call simd_rule,$(isa))))

# Generated models carry the header with them, so they compile wherever the program runs.
$(MODEL_HEADER_BYTES): include/mss_model.h
	@mkdir -p $(@D)
	od -An -v -tu1 $< | sed 's/[0-9][0-9]*/&,/g' > $@

# The compiler's own tools, which conda keeps off the PATH, unless the variable names another.
tool = $(if $(filter default undefined,$(origin $(1))),$(shell $(CC) -print-prog-name=$(2)),$($(1)))

# One object with its internal names made local, so that the archive exports only the API.
$(BUILD)/libmss.a: $(LIBRARY_OBJECTS)
	$(call say,link $@)
	$(call tool,LD,ld) -r -d $^ -o $(BUILD)/libmss.o
	$(call tool,OBJCOPY,objcopy) --localize-hidden --wildcard --localize-symbol='.gomp*' $(BUILD)/libmss.o
	rm -f $@ && $(call tool,AR,ar) rcs $@ $(BUILD)/libmss.o

# OpenMP's named locks ignore -fvisibility.
$(BUILD)/$(SONAME): $(LIBRARY_OBJECTS)
	$(call say,link $@)
	echo '{ global: mss_*; local: *; };' > $(BUILD)/libmss.map
	$(LINK) -shared -Wl,-soname,$(SONAME),--version-script=$(BUILD)/libmss.map $^ $(LIBS) -o $@

# Loading the shared libraries takes as long as a small run. So the program holds its own copies if
# all their archives are installed, unless STATIC=no. gfortran has those that OpenBLAS's LAPACK
# needs. An archive counts only in the folder where the shared link would find that library. The
# linker's own search would pass over a chosen shared library, and take the system's archive.
SEARCHED = $(patsubst -L%,%,$(filter -L%,$(LDFLAGS) $(LIBS)))
found = $(firstword $(foreach folder,$(SEARCHED),$(wildcard $(folder)/$(1).so $(folder)/$(1).a)) \
    $(filter /%,$(shell $(CC) $(CFLAGS) -print-file-name=$(1).so)) $(1).so)
archive = $(patsubst %.so,%.a,$(call found,$(1:-l%=lib%)))
HELD = $(filter-out -lgslcblas -lm,$(HDF5_LIBS) $(FFTW_LIBS) $(KLU_LIBS) $(LAPACKE_LIBS) $(GSL_LIBS) \
    $(OPENBLAS_LIBS)) -lgfortran $(if $(ISA_FLAGS_avx2),-lquadmath) -lsz -laec -lz
ARCHIVES = $(eval ARCHIVES := $(foreach word,$(HELD), \
    $(if $(filter -l%,$(word)),$(call archive,$(word)),$(word))))$(ARCHIVES)
ABSENT_ARCHIVE = $(firstword $(filter-out $(wildcard $(filter %.a,$(ARCHIVES))),$(filter %.a,$(ARCHIVES))))
# Some builds of HDF5 need others too, such as curl. They stay shared, and are loaded only if used.
HDF5_NEEDS = $(foreach word,$(filter-out $(HELD),$(filter -l%,$(shell sed -n 's/^ *Extra libraries://p' \
    $(SEARCHED:=/libhdf5.settings) /dev/null 2>/dev/null))),$(wildcard $(call found,$(word:-l%=lib%))))

link_shared = echo "link $@$(2)"; $(LINK) $^ $(LIBS) $(1) -o $@
link_static = echo "link $@"; $(LINK) -no-pie $^ $(ARCHIVES) $(1) -Wl,--as-needed $(HDF5_NEEDS) \
    $(ICONV_LIBS) -ldl -lm $(LDLIBS) -o $@ || \
    { echo 'The static link has failed. `make STATIC=no` links the shared libraries.' >&2; exit 1; }
link_program = $(if $(filter no,$(STATIC)),$(call link_shared,$(1)),$(if $(ABSENT_ARCHIVE), \
    $(call link_shared,$(1), to shared libraries: there is no $(ABSENT_ARCHIVE)),$(call link_static,$(1))))
$(PROGRAM): $(CLI_OBJECTS) $(LIBRARY_OBJECTS)
	$(call link_program)

# The same program with another start. Nothing else is compiled for MPI.
MPI_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard src/mpi/*.c))
MPI_INCLUDES = $(patsubst -I%,-isystem %,$(MPI_CFLAGS))
.PHONY: mpi
mpi: $(PROGRAM)-mpi

$(MPI_OBJECTS): $(BUILD)/%.o: %.c | libraries
	$(call require_mpi)$(call say_once,compile,$(room))
	mkdir -p $(@D)
	$(COMPILE) $(MPI_INCLUDES) -c $< -o $@

$(PROGRAM)-mpi: $(MPI_OBJECTS) $(filter-out %/launch.o,$(CLI_OBJECTS)) $(LIBRARY_OBJECTS)
	$(call link_program,$(MPI_LIBS))

run: $(PROGRAM)
	$(call say,run $(PROGRAM) ks.ini)
	$(abspath $(PROGRAM)) ks.ini

clean:
	rm -rf $(BUILD) $(PROGRAM) $(PROGRAM)-mpi

-include $(LIBRARY_OBJECTS:.o=.d) $(CLI_OBJECTS:.o=.d) $(MPI_OBJECTS:.o=.d) $(wildcard $(BUILD)/tests/*/*.d)

# ---- Tests. ONLY=src/store limits a unit test's objects to some folders.

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
TESTED_OBJECTS = $(if $(ONLY),$(filter $(addprefix $(BUILD)/,$(ONLY:=/%)),$(LIBRARY_OBJECTS)),$(LIBRARY_OBJECTS))

$(BUILD)/tests/unit/test_%: $(BUILD)/tests/unit/test_%.o $(TESTED_OBJECTS)
	@$(call require,CMOCKA)
	$(LINK) $^ $(CMOCKA_LIBS) $(LIBS) -o $@

# This test puts fake estimators in the place of the real ones.
$(BUILD)/tests/unit/test_study: override LDFLAGS += $(patsubst %,-Xlinker --wrap=%_estimator,shadowing quick patient)

# Each fuzz target is also a test, which replays its corpus.
FUZZERS := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
$(BUILD)/tests/fuzz/replay_%: $(BUILD)/tests/fuzz/replay.o $(BUILD)/tests/fuzz/fuzz_%.o $(LIBRARY_OBJECTS)
	$(LINK) $^ $(LIBS) -o $@

# The python3 on PATH may not be the one that has the packages.
PYTHON ?= $(firstword $(foreach python,python3 /usr/bin/python3,$(shell \
    $(python) -c 'import h5py, matplotlib, pytest' 2>/dev/null && echo $(python))) python3)

.PHONY: test test-programs unit-test system-test sanitize lint fuzz bench bench-peers bench-scale bench-typed \
    bench-orbits bench-fit paper calibration literature pictures
test: unit-test system-test
test-programs: all mpi $(UNIT_TESTS) $(FUZZERS:%=$(BUILD)/tests/fuzz/replay_%)

unit-test: test-programs
	for test in $(UNIT_TESTS); do echo "run $$test"; $(call quietly,$$test); done
	for name in $(FUZZERS); do echo "run $(BUILD)/tests/fuzz/replay_$$name"; \
	    $(call quietly,$(BUILD)/tests/fuzz/replay_$$name tests/fuzz/corpus/$$name/*); done

system-test: all mpi
	$(call say,run tests/system)
	MSS=$(abspath $(PROGRAM)) $(PYTHON) -m pytest -q tests/system $(PYTEST_FLAGS)

SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
# Optimising the sanitized kernels is slow, so it is left out for those that few tests run here.
HOST_ISA = $(if $(shell grep -sm1 avx512f /proc/cpuinfo),avx512,$(if $(shell grep -sm1 avx2 /proc/cpuinfo),avx2,portable))
sanitize:
	@mkdir -p $(BUILD)/sanitize && ln -sfn $(abspath configs) $(BUILD)/sanitize/configs
	MSS_SANITIZED=1 $(MAKE) --no-print-directory BUILD=$(BUILD)/sanitize PROGRAM=$(BUILD)/sanitize/mss STATIC=no \
	    CFLAGS='-O2 -g1 $(SANITIZERS)' UNOPTIMISED_ISAS='$(filter-out $(HOST_ISA),$(ISAS))' test

C_FILES = $(shell find include src tests docs -name '*.[ch]')
TIDIED = $(patsubst %.c,$(BUILD)/tidy/%.ok,$(filter %.c,$(C_FILES)))
$(BUILD)/tidy/%.ok: %.c $(filter %.h,$(C_FILES)) .clang-tidy | libraries $(MODEL_HEADER_BYTES)
	$(call say_once,lint,$(room))
	$(call quietly,clang-tidy --quiet $< -- $(LANGUAGE) $(INCLUDES) $(MPI_INCLUDES))
	@mkdir -p $(@D) && touch $@

lint: $(TIDIED)
	$(call say,lint the format and the Python)
	clang-format --dry-run -Werror $(C_FILES)
	$(PYTHON) -m flake8 setup.py postprocess tests docs/examples
	$(PYTHON) -m mypy --cache-dir $(BUILD)/mypy postprocess/mss

FUZZ_SECONDS ?= 60
$(BUILD)/tests/fuzz/fuzzer_%: $(BUILD)/tests/fuzz/fuzz_%.o $(TESTED_OBJECTS)
	$(LINK) -fsanitize=fuzzer $^ $(LIBS) -o $@

fuzz:
	$(MAKE) BUILD=$(BUILD)/fuzz CC=clang CFLAGS='-O1 -g -fsanitize=fuzzer-no-link $(SANITIZERS)' \
	    ONLY='src/base src/config src/equations' $(FUZZERS:%=$(BUILD)/fuzz/tests/fuzz/fuzzer_%)
	set -e; for name in $(FUZZERS); do mkdir -p $(BUILD)/fuzz/found/$$name; \
	    $(BUILD)/fuzz/tests/fuzz/fuzzer_$$name -max_total_time=$(FUZZ_SECONDS) -verbosity=0 \
	    -artifact_prefix=tests/fuzz/corpus/$$name/ $(BUILD)/fuzz/found/$$name tests/fuzz/corpus/$$name; done

$(BUILD)/tests/bench/baseline $(BUILD)/tests/bench/large_state $(BUILD)/tests/bench/twins \
    $(BUILD)/tests/bench/flow_steps: %: %.o $(LIBRARY_OBJECTS)
	$(LINK) $^ $(LIBS) -o $@

$(addprefix $(BUILD)/tests/bench/,yardstick brute_yardstick noise_yardstick): $(BUILD)/%: %.c
	@mkdir -p $(@D)
	$(CC) -O3 -march=native $(filter -mprefer%,$(ISA_FLAGS_avx512)) $< -lm -o $@

# Takes the names of tables and a command that prints them, and writes them into the manual.
PUBLISH = $(PYTHON) tests/bench/publish.py

# FLOOR names another program that prints the yardstick's seconds.
BENCHES := $(addprefix $(BUILD)/tests/bench/,baseline yardstick noise_yardstick fftw_single fftw_double flow_steps large_state)
bench: $(PROGRAM) $(BENCHES)
	$(PUBLISH) runs,methods,flows,large-state $(PYTHON) tests/bench/bench.py $(abspath $< $(BUILD)/tests/bench $(FLOOR))
	$(PUBLISH) noise $(PYTHON) tests/bench/noise.py $(abspath $< $(BUILD)/tests/bench/noise_yardstick)

JAX_PYTHON ?= $(PYTHON)
bench-peers: $(PROGRAM) $(BUILD)/tests/bench/brute_yardstick
	$(PUBLISH) peers $(PYTHON) tests/bench/peers.py $(abspath $^) $(JAX_PYTHON)

$(BUILD)/tests/bench/%.so: tests/bench/%.c tests/bench/peer.h include/mss_model.h
	@mkdir -p $(@D)
	$(CC) -O3 -march=native $(filter -mprefer%,$(ISA_FLAGS_avx512)) -fopenmp-simd -shared -fPIC -Iinclude $< -o $@

bench-typed: $(PROGRAM) $(BUILD)/tests/bench/network.so $(BUILD)/tests/bench/plane.so
	$(PUBLISH) typed $(PYTHON) tests/bench/typed.py $(abspath $^)

$(BUILD)/tests/bench/fftw_single $(BUILD)/tests/bench/fftw_double: $(BUILD)/tests/bench/fftw_%: tests/bench/fftw_yardstick.c
	@mkdir -p $(@D)
	$(CC) -O3 -march=native -fopenmp-simd $(FFTW_CFLAGS) $(if $(filter single,$*),-DSINGLE) $< \
	    $(FFTW_LIBS) -lfftw3f -lm -o $@

$(BUILD)/tests/bench/mss-traced: $(BUILD)/tests/bench/traced_parallel.o $(CLI_OBJECTS) \
    $(filter-out %/base/parallel.o,$(LIBRARY_OBJECTS))
	$(call link_program)

bench-scale: $(PROGRAM) $(PROGRAM)-mpi $(BUILD)/tests/bench/mss-traced
	$(PUBLISH) cores,ranks $(PYTHON) tests/bench/scale.py $(abspath $^)

bench-orbits: $(PROGRAM)
	$(PUBLISH) orbits $(PYTHON) tests/bench/orbits.py $(abspath $^)

bench-fit: $(BUILD)/tests/bench/twins
	$(PUBLISH) twins $< $(SEEDS)

calibration: $(PROGRAM)
	$(PUBLISH) calibration $(PYTHON) tests/calibration/calibrate.py --program $(PROGRAM) --processes $$(nproc)
	$(PUBLISH) noisy $(PYTHON) tests/calibration/noisy.py $(abspath $<)

literature: $(PROGRAM)
	$(PUBLISH) slopes,exponents $(PYTHON) tests/calibration/literature.py --program ./$(PROGRAM)

paper: $(PROGRAM)
	MSS=$(abspath $(PROGRAM)) PYTHONPATH=postprocess $(PYTHON) -m mss.paper configs/paper $(BUILD)/paper
	$(PUBLISH) paper-1,paper-2,paper-lorenz,paper-ks cat $(patsubst %,$(BUILD)/paper/%.md,table1 table2 quoted)

pictures: $(PROGRAM)
	MSS=$(abspath $(PROGRAM)) PYTHONPATH=postprocess $(PYTHON) -m mss.manual .

# ---- Packages. `make deps` is the only goal that installs any.

PACKAGES = build-essential gfortran pkg-config $(foreach name,$(LIBRARIES) CMOCKA,$($(name)_PACKAGE)) \
    librandom123-dev hdf5-tools python3-h5py python3-matplotlib python3-pytest python3-pytest-xdist \
    python3-pip python3-setuptools python3-scipy python3-venv python3-wheel time $(EXTRA_PACKAGES) \
    $(if $(filter mpi test bench-scale,$(MAKECMDGOALS)),$(MPI_PACKAGES))
LINT_PACKAGES := clang clang-format clang-tidy libomp-dev libclang-rt-dev flake8 mypy \
    $(MPI_PACKAGES)

.PHONY: deps lint-deps install uninstall dist
deps:
	@absent=$$(for package in $(PACKAGES); do \
	    dpkg-query -W -f='$${Status}' $$package 2>/dev/null | grep -q 'ok installed' || echo $$package; done); \
	test -z "$$absent" && exit; \
	command -v apt-get >/dev/null || { echo "Install this system's equivalents of:" $$absent; exit 1; }; \
	sudo=$$(test $$(id -u) = 0 || echo sudo); \
	echo "update the list of packages"; $(call quietly,$$sudo apt-get update) && \
	echo "install $$(echo $$absent | wc -w) missing packages, which may take a few minutes" && \
	$(call quietly,$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$absent)

lint-deps:
	@$(MAKE) --no-print-directory deps EXTRA_PACKAGES='$(LINT_PACKAGES)'

# ---- Installation

ROOT = $(DESTDIR)$(PREFIX)
CONFIGS := $(wildcard configs/*.ini configs/*.txt)
INSTALLED = bin/mss bin/mss-mpi lib/libmss.a lib/$(SONAME) lib/libmss.so lib/pkgconfig/mss.pc include/mss.h \
    include/mss_model.h share/man/man1/mss.1 $(CONFIGS:%=share/mss/%)

# mss-mpi goes along if it has been built, or is asked for as in `make mpi install`.
INSTALLED_MPI = $(if $(wildcard $(PROGRAM)-mpi)$(filter mpi,$(MAKECMDGOALS)),$(PROGRAM)-mpi)
install: all $(INSTALLED_MPI)
	$(call say,install into $(ROOT))
	install -D $(PROGRAM) '$(ROOT)/bin/mss'
	$(if $(INSTALLED_MPI),install $(INSTALLED_MPI) '$(ROOT)/bin/mss-mpi')
	install -D -m 644 -t '$(ROOT)/lib' $(BUILD)/libmss.a $(BUILD)/$(SONAME)
	ln -sf $(SONAME) '$(ROOT)/lib/libmss.so'
	install -D -m 644 -t '$(ROOT)/include' include/mss.h include/mss_model.h
	install -D -m 644 -t '$(ROOT)/share/man/man1' docs/mss.1
	install -D -m 644 -t '$(ROOT)/share/mss/configs' $(CONFIGS)
	install -d '$(ROOT)/lib/pkgconfig'
	printf '%s\n' 'prefix=$(subst $() ,\ ,$(PREFIX))' 'Name: mss' 'Version: $(VERSION)' \
	    'Description: Sensitivities of chaotic systems by multiple shooting shadowing' \
	    'Cflags: -I$${prefix}/include' 'Libs: -L$${prefix}/lib -lmss' \
	    'Libs.private: -fopenmp $(strip $(LIBS))' > '$(ROOT)/lib/pkgconfig/mss.pc'

uninstall:
	for file in $(INSTALLED); do rm -f '$(ROOT)'/$$file; done
	for folder in share/mss/configs share/mss; do rmdir '$(ROOT)'/$$folder 2>/dev/null || true; done

DISTRIBUTED := Makefile README.md CHANGELOG.md MANIFEST.in pyproject.toml setup.py .ci .clang-format \
    .clang-tidy .flake8 configs data docs include postprocess src tests
TARBALL ?= mss-$(VERSION).tar.gz
dist:
	$(call say,write $(TARBALL))
	tar -czf '$(TARBALL)' --owner=0 --group=0 --sort=name --exclude=__pycache__ \
	    --exclude='*.egg-info' --exclude='.*_cache' \
	    --transform 'flags=r;s,^,mss-$(VERSION)/,' $(DISTRIBUTED)
