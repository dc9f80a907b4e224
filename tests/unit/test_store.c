/* The content of result files: round trips, damage, and what other tools put in them. */
#include "scratch_folder.h"

#include <fcntl.h>
#include <math.h>
#include <sys/file.h>
#include <sys/resource.h>

#include "base/memory.h"
#include "store/hdf5_support.h"
#include "store/store.h"

/* HDF5 leaks when it gives up on damaged metadata. */
__attribute__((visibility("default"))) const char *__lsan_default_suppressions(void) {
    return "leak:libhdf5";
}

static uint32_t next_random(void) {
    static uint64_t seed = 1;
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(seed >> 32);
}

static double *add_random(Record *record, const char *path, EntryKind kind, Shape shape) {
    double *numbers = present(record_new(record, path, kind, shape));
    for (size_t i = 0; i < shape_count(shape); i++)
        numbers[i] = (next_random() - 2e9) / (kind == ENTRY_REALS ? 7 : 1);
    return numbers;
}

static Record sample(void) {
    Record record = {0};
    char long_text[5000] = "";
    memset(long_text, 'x', sizeof long_text - 1);
    record_text(&record, "/config", long_text);
    record_text(&record, "/a/empty_text", "");
    record_texts(&record, "/a/names", (const char *[]){"\u03c1", "", "mean_square"}, 3);
    record_texts(&record, "/a/no_names", NULL, 0);
    record_real(&record, "/a/b/nan", NAN);
    record_integer(&record, "/a.count", (size_t)1 << 53);
    add_random(&record, "/a/states", ENTRY_REALS, SHAPE(6, 100));
    add_random(&record, "/a/nothing", ENTRY_REALS, SHAPE(3, 0));
    for (int i = 0; i < 10; i++) /* enough for HDF5 to index the group */
        record_integer(&record, (char[]){'/', 'g', '/', (char)('0' + i), 0}, (size_t)i);
    return record;
}

static mss_status write_to(const char *path, FileContent content) {
    int file = open(path, O_RDWR | O_CREAT | O_TRUNC, 0666);
    mss_status status = store_write(file, content, &error);
    assert_int_equal(close(file), 0);
    return status;
}

static void save(const Record *record) {
    expect_ok(write_to("a.h5", (FileContent){.record = record}));
}

typedef struct {
    unsigned char *bytes;
    size_t size;
} Image;

static Image image_of(const char *path) {
    int file = open(path, O_RDONLY);
    size_t size = (size_t)lseek(file, 0, SEEK_END);
    Image image = {present(new_array(size, 1)), size};
    assert_int_equal(pread(file, image.bytes, size, 0), size);
    close(file);
    return image;
}

static void expect_equal_files(void) {
    Image first = image_of("a.h5"), second = image_of("b.h5");
    assert_int_equal(first.size, second.size);
    assert_true(memcmp(first.bytes, second.bytes, first.size) == 0);
    free(second.bytes);
    free(first.bytes);
}

static void expect_entry(const Entry *found, const Entry *entry) {
    assert_int_equal(found->kind, entry->kind);
    assert_memory_equal(&found->shape, &entry->shape, sizeof(Shape));
    for (size_t i = 0; i < entry->texts.count; i++)
        assert_string_equal(found->texts.items[i], entry->texts.items[i]);
    if (entry->numbers)
        assert_memory_equal(found->numbers, entry->numbers, shape_count(entry->shape) * 8);
}

/* If the file can be read at all, it must hold exactly the record. */
static mss_status read_back(const Record *record) {
    Record read = {0};
    mss_status status = store_read("a.h5", "/", &read, &error);
    if (status == MSS_OK) assert_int_equal(read.count, record->count);
    for (size_t i = 0; status == MSS_OK && i < record->count; i++)
        expect_entry(present(record_find(&read, record->entries[i].path)), &record->entries[i]);
    record_free(&read);
    return status;
}

TEST(every_kind_and_shape_comes_back) {
    Record record = sample(), part = {0};
    add_random(&record, "/long", ENTRY_INTEGERS, SHAPE(40001));
    add_random(&record, "/wide", ENTRY_REALS, SHAPE(2, 3, 16385));
    add_random(&record, "/deep", ENTRY_REALS, SHAPE(2, 3, 37, 29, 19));
    save(&record);
    assert_true(store_is_hdf5("a.h5"));
    expect_ok(read_back(&record));
    expect_ok(store_read("a.h5", "/g/", &part, &error));
    assert_int_equal(part.count, 10);
    assert_int_equal(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE | H5F_OBJ_DATASET), 0);
    record_free(&part);
    record_free(&record);
}

TEST(matrices_come_back_padded) {
    const Shape shapes[] = {SHAPE(4, 3, 2), SHAPE(5000, 3, 3), SHAPE(4, 130, 127), SHAPE(300, 5)};
    FOR_EACH(i, shapes) {
        Record padded = {0}, record = {0};
        size_t count = shapes[i].extent[0], height = shapes[i].extent[1];
        size_t items = shape_count(shapes[i]) / count;
        double *numbers = add_random(&padded, "/U", ENTRY_REALS, shapes[i]);
        Matrix *matrices = present(new_array(count, sizeof *matrices));
        for (size_t k = 0; k < count; k++)
            matrices[k] = (Matrix){height - k % 3, k % 4 == 3 ? NULL : numbers + k * items};
        record_view_matrices(&record, "/U", shapes[i], matrices);
        save(&record);
        for (size_t k = 0; k < count; k++) {
            size_t kept = matrices[k].values ? matrices[k].rows * (items / height) : 0;
            zero_doubles(numbers + k * items + kept, items - kept);
        }
        expect_ok(read_back(&padded));
        free(matrices);
        record_free(&record);
        record_free(&padded);
    }
}

TEST(equal_records_give_equal_bytes) {
    Record record = sample();
    add_random(&record, "/wide", ENTRY_REALS, SHAPE(2, 3, 16385));
    save(&record);
    Entry swapped = record.entries[0];
    record.entries[0] = record.entries[5];
    record.entries[5] = swapped;
    expect_ok(write_to("b.h5", (FileContent){.record = &record}));
    expect_equal_files();
    Image image = image_of("a.h5");
    enum { FLAGS_OFFSET = 5, HAS_TIMES = 0x20 }; /* of an object header */
    for (size_t i = 0; i + FLAGS_OFFSET < image.size; i++)
        if (memcmp(image.bytes + i, "OHDR", 4) == 0)
            assert_false(image.bytes[i + FLAGS_OFFSET] & HAS_TIMES);
    free(image.bytes);
    record_free(&record);
}

/* Stands in for another process, and holds the writer to its promises. */
typedef struct {
    const double *numbers;
    size_t next, reach;
} Remote;

static mss_status fetch_remote(void *context, size_t first, size_t count, double *to, Error *why) {
    Remote *remote = context;
    assert_int_equal(first, remote->next);
    assert_true(count * sizeof *to <= 128 << 10);
    remote->next += count;
    if (remote->next > remote->reach) return FAIL(why, MSS_STOPPED, "out of reach");
    copy_doubles(to, remote->numbers + first, count);
    return MSS_OK;
}

TEST(a_fetched_entry_gives_the_same_bytes_or_its_error) {
    const Shape shapes[] = {SHAPE(4, 3, 2), SHAPE(1301, 5, 127), SHAPE(2, 1, 40001)};
    FOR_EACH(i, shapes) {
        Record plain = sample(), fetched = {0};
        size_t count = shape_count(shapes[i]);
        Remote remote = {add_random(&plain, "/U", ENTRY_REALS, shapes[i]), .reach = count};
        save(&plain);
        record_include(&fetched, "/", &plain, "/", false);
        record_view_fetched(&fetched, "/U", shapes[i], (Fetcher){fetch_remote, &remote});
        expect_ok(write_to("b.h5", (FileContent){.record = &fetched}));
        expect_equal_files();
        remote = (Remote){remote.numbers, .reach = count - 1};
        expect_error(write_to("b.h5", (FileContent){.record = &fetched}), MSS_STOPPED, "of reach");
        record_free(&fetched);
        record_free(&plain);
    }
}

static hid_t open_to_add(void) {
    hid_t file = H5Fopen("a.h5", H5F_ACC_RDWR, H5P_DEFAULT);
    assert_true(file >= 0);
    return file;
}

static void add_packed(hid_t file, const char *path, const Entry *entry, const hsize_t *chunk) {
    const size_t *extent = entry->shape.extent;
    hid_t space = H5Screate_simple(3, (hsize_t[]){extent[0], extent[1], extent[2]}, NULL);
    hid_t properties = H5Pcreate(H5P_DATASET_CREATE);
    assert_true(H5Pset_chunk(properties, 3, chunk) >= 0 && H5Pset_deflate(properties, 0) >= 0);
    hid_t set = H5Dcreate2(file, path, H5T_IEEE_F64BE, space, H5P_DEFAULT, properties, H5P_DEFAULT);
    assert_true(H5Dwrite(set, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, entry->numbers) >=
                0);
    assert_true(hdf5_close(set) && hdf5_close(properties) && hdf5_close(space));
}

/* The file may be gone by the time that they are read. */
static void expect_any_run(const Entry *stack) {
    Record read = {0};
    expect_ok(store_read("a.h5", "/", &read, &error));
    assert_int_equal(unlink("a.h5"), 0);
    const Entry *found = present(record_find(&read, stack->path));
    assert_int_equal(found->kind, ENTRY_FETCHED);
    size_t total = shape_count(stack->shape);
    double *run = present(new_doubles(total, 1));
    for (int turn = 0; turn < 8; turn++) {
        size_t first = turn ? next_random() % total : 0;
        size_t count = turn ? 1 + next_random() % (total - first) : total;
        expect_ok(entry_read(found, first, count, run, &error));
        assert_true(memcmp(run, stack->numbers + first, count * sizeof *run) == 0);
    }
    expect_error(entry_read(found, total - 1, 2, run, &error), MSS_FAILED, stack->path);
    free(run);
    record_free(&read);
    assert_int_equal(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE | H5F_OBJ_DATASET), 0);
}

TEST(large_stacks_are_read_on_demand_however_they_are_cut) {
    static const hsize_t chunks[][3] = {{7, 2, 50}, {1, 3, 60}, {1, 1, 100}, {71, 5, 127}};
    Record record = {0};
    add_random(&record, "/active/3/operator/B", ENTRY_REALS, SHAPE(71, 5, 127));
    const Entry *stack = record.entries;
    save(&record);
    expect_any_run(stack);
    FOR_EACH(i, chunks) {
        save(&record);
        hid_t file = open_to_add();
        assert_true(H5Ldelete(file, stack->path, H5P_DEFAULT) >= 0);
        add_packed(file, stack->path, stack, chunks[i]);
        assert_true(H5Fclose(file) >= 0);
        expect_any_run(stack);
    }
    record_free(&record);
}

/* The limit strikes in the metadata, in the chunks, and while a user's dataset is copied. */
TEST(hdf5_outlives_a_write_that_fails_anywhere) {
    Record record = sample();
    add_random(&record, "/stack", ENTRY_REALS, SHAPE(9, 5, 127));
    save(&record);
    hid_t file = open_to_add();
    add_packed(file, "/mine", record_find(&record, "/stack"), (hsize_t[]){1, 1, 64});
    assert_true(H5Fclose(file) >= 0);
    OlderFile older = {.path = "a.h5"};
    FileContent content = {&record, &older, 1};
    expect_ok(write_to("b.h5", content));
    Image whole = image_of("b.h5");
    struct rlimit old;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &old), 0);
    for (size_t part = 0; part <= 40; part++) {
        struct rlimit limit = {(whole.size - 1) * part / 40, old.rlim_max};
        assert_int_equal(setrlimit(RLIMIT_FSIZE, &limit), 0);
        mss_status status = write_to("b.h5", content);
        assert_int_equal(setrlimit(RLIMIT_FSIZE, &old), 0);
        expect_error(status, MSS_FAILED, "ulimit -f");
        assert_int_equal(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE | H5F_OBJ_DATASET), 0);
    }
    assert_int_equal(older.missed.count, 0);
    expect_ok(write_to("b.h5", content));
    save_bytes("a.h5", whole.bytes, whole.size);
    expect_equal_files();
    free(whole.bytes);
    record_free(&record);
}

static herr_t count_report(hid_t stack, void *count) {
    (void)stack;
    ++*(int *)count;
    return 0;
}

TEST(damage_is_an_error_or_changes_nothing) {
    static int reports;
    assert_true(H5Eset_auto2(H5E_DEFAULT, count_report, &reports) >= 0);
    Record record = sample();
    save(&record);
    Image image = image_of("a.h5");
    int file = open("a.h5", O_WRONLY), refused = 0;
    for (size_t at = 0; at < image.size; at += 1 + next_random() % 50) {
        unsigned char flipped = image.bytes[at] ^ (1 + next_random() % 255);
        assert_int_equal(pwrite(file, &flipped, 1, (off_t)at), 1);
        mss_status status = read_back(&record);
        if (status != MSS_OK) expect_error(status, MSS_FAILED, "a.h5: ");
        refused += status != MSS_OK;
        assert_int_equal(pwrite(file, image.bytes + at, 1, (off_t)at), 1);
    }
    assert_true(refused > 400);
    expect_ok(read_back(&record));
    for (size_t size = image.size; size--; size /= 2) {
        assert_int_equal(ftruncate(file, (off_t)size), 0);
        expect_error(read_back(&record), MSS_FAILED, "damaged");
    }
    close(file);
    assert_int_equal(reports, 0);
    assert_true(H5Dclose(H5I_INVALID_HID) < 0 && reports == 1);
    free(image.bytes);
    record_free(&record);
}

/* Opens a file as another tool would, and takes out /x, the one dataset that mss wrote. */
static hid_t open_to_edit(void) {
    Record record = {0};
    record_real(&record, "/x", 1);
    save(&record);
    record_free(&record);
    hid_t file = open_to_add();
    assert_true(H5Ldelete(file, "x", H5P_DEFAULT) >= 0);
    return file;
}

static mss_status read_edited(hid_t file) {
    assert_true(H5Fclose(file) >= 0);
    return read_back(&(Record){0});
}

static mss_status read_with_dataset(hid_t type, int axes, hsize_t length, hid_t properties) {
    hid_t file = open_to_edit();
    hid_t space = H5Screate_simple(axes, (hsize_t[]){length, 1, 1, 1, 1, 1}, NULL);
    assert_true(
        hdf5_close(H5Dcreate2(file, "x", type, space, H5P_DEFAULT, properties, H5P_DEFAULT)));
    hdf5_close(space);
    return read_edited(file);
}

TEST(foreign_and_newer_files_are_refused) {
    expect_error(read_back(&(Record){0}), MSS_INVALID, "a.h5: cannot read");
    save_text("a.h5", "[model]\nn = 3\n");
    expect_error(read_back(&(Record){0}), MSS_FAILED, "not an HDF5 file");
    expect_error(read_edited(H5Fcreate("a.h5", H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT)),
                 MSS_FAILED, "not a result of mss");
    hid_t file = open_to_edit();
    assert_true(H5Adelete(file, VERSION_ATTRIBUTE) >= 0);
    assert_true(attribute_write(file, VERSION_ATTRIBUTE, H5T_NATIVE_INT, &(int){2}));
    expect_error(read_edited(file), MSS_FAILED, "format_version 2 is newer");
}

TEST(replacements_are_skipped_unless_they_are_unsafe) {
    hid_t text = H5Tcopy(H5T_C_S1), compact = H5Pcreate(H5P_DATASET_CREATE);
    hid_t external = H5Pcopy(compact);
    assert_true(H5Tset_size(text, H5T_VARIABLE) >= 0 && H5Pset_layout(compact, H5D_COMPACT) >= 0 &&
                H5Pset_external(external, "b.bin", 0, 8) >= 0);
    expect_ok(read_with_dataset(text, 1, 2, H5P_DEFAULT));
    expect_ok(read_with_dataset(H5T_NATIVE_DOUBLE, MAX_AXES + 1, 2, H5P_DEFAULT));
    expect_error(read_with_dataset(H5T_NATIVE_B8, 1, 2, compact), MSS_FAILED, "/x has an unknown");
    expect_error(read_with_dataset(H5T_NATIVE_DOUBLE, 1, (hsize_t)1 << 40, H5P_DEFAULT), MSS_FAILED,
                 "larger than the file");
    expect_error(read_with_dataset(H5T_NATIVE_DOUBLE, 1, 1, external), MSS_FAILED, "another file");
    hid_t file = open_to_edit();
    assert_true(H5Lcreate_soft("/nowhere", file, "x", H5P_DEFAULT, H5P_DEFAULT) >= 0);
    expect_ok(read_edited(file));
    file = open_to_edit();
    assert_true(H5Lcreate_external("b.h5", "/", file, "x", H5P_DEFAULT, H5P_DEFAULT) >= 0);
    expect_error(read_edited(file), MSS_FAILED, "links to another file");
    assert_true(hdf5_close(external) && hdf5_close(compact) && hdf5_close(text));
}

TEST(a_file_that_is_open_for_writing_can_be_read) {
    hid_t file = open_to_edit();
    assert_true(H5Fflush(file, H5F_SCOPE_LOCAL) >= 0);
    char bytes[4096];
    int locked = open("a.h5", O_RDONLY);
    ssize_t size = read(locked, bytes, sizeof bytes);
    assert_true(size > 0 && H5Fclose(file) >= 0 && flock(locked, LOCK_EX) == 0);
    save_bytes("a.h5", bytes, (size_t)size);
    expect_ok(read_back(&(Record){0}));
    close(locked);
}

int main(void) {
    unsetenv("HDF5_USE_FILE_LOCKING");
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(every_kind_and_shape_comes_back),
        SCRATCH_TEST(matrices_come_back_padded),
        SCRATCH_TEST(equal_records_give_equal_bytes),
        SCRATCH_TEST(a_fetched_entry_gives_the_same_bytes_or_its_error),
        SCRATCH_TEST(large_stacks_are_read_on_demand_however_they_are_cut),
        SCRATCH_TEST(hdf5_outlives_a_write_that_fails_anywhere),
        SCRATCH_TEST(foreign_and_newer_files_are_refused),
        SCRATCH_TEST(replacements_are_skipped_unless_they_are_unsafe),
        SCRATCH_TEST(a_file_that_is_open_for_writing_can_be_read),
        SCRATCH_TEST(damage_is_an_error_or_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
