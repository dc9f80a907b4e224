#include "scratch_folder.h"

#include "config/state_file.h"

enum { SIZE = 3 };
static double values[2 * SIZE];
static const StateLayout lorenz = {SIZE, 1, {SIZE}, (const char *const[]){"x", "y", "z"}},
                         plane = {6, 3, {1, 2, 3}, (const char *const[]){"u"}},
                         two_fields = {6, 2, {2, 3}, (const char *const[]){"u", "v"}};

static mss_status read_text(const char *text) {
    zero_doubles(values, SIZE);
    return state_from_bytes("u.txt", text, strlen(text), lorenz, values, &error);
}

static void expect_values(mss_status status, double first, double second, double third) {
    expect_ok(status);
    if (values[0] != first || values[1] != second || values[2] != third)
        fail_msg("read %g %g %g", values[0], values[1], values[2]);
}

TEST(every_usual_layout_is_read) {
    static const char *const texts[] = {
        "1.5 -2 300",
        "\ufeffx,y,z\r\n1.5,-2,300\r\n,,\r\n",
        "sep=;\n\"1.5\";\"-2\";\"300\"\n",
        "x;y;z\n1,5;-2;3,0E+02\n",
        "# 3 values\n1.500000000000000000e+00\n-2.0e+00 # y\n\n3.0e+02",
        "; t = 0\nn = 3\n[  1.5  -2.\n 300. ]",
        "array([  1.5,  -2. , 300. ], dtype=float32)",
        "[np.float64(1.5), np.float64(-2.0), np.float64(300.0)]",
        "u0 = np.array([1.5, -2, 300])",
        "% start\nu0 = [1.5; ...\n -2; 300];",
        "ans =\n\n    1.5000\t\u22122.0000\u00a0300.0000\r",
        " ! Fortran\n 0.15D+01 -2.0d0 0.3+003",
        "; t = 0\n1.5 -2 300",
        "Step 100\n 1.5 -2.0 ! x, y\n 300.0",
        "1.5,\n-2, % y\n300",
        "u0 = [\n1.5\n-2\n300\n]",
        ",0\n0,1.5\n1,-2.0\n2,300.0\n",
        "0,1.5\n1,-2.0\n2,300.0\n",
        "0\n1.5\n-2.0\n300.0\n",
        ",u0\nz,300.0\nx,1.5\ny,-2.0\n",
        ",0,1,2\n0,1.5,-2.0,300.0\n",
        "0,1,2\n1.5,-2.0,300.0\n",
        "0,1.5,-2.0,300.0\n",
        ",t,Z,Y,X\n0,7.5,300,-2,1.5\n",
        "# z x y\n300 1.5 -2\n",
        "\"x\"\n\"1\" 1.5\n\"2\" -2\n\"3\" 300\n",
    };
    FOR_EACH(i, texts) expect_values(read_text(texts[i]), 1.5, -2, 300);
    expect_values(read_text("2*0.5, 1.0-100"), 0.5, 0.5, 1e-100);
}

TEST(mistakes_are_named) {
    static const char *const cases[][2] = {
        {"1 2", "u.txt: has 2 values, but the model's state has 3"},
        {"", "has no numbers"},
        {"0.5,1.5\n1,2.5\n2,3.5", "without an index"},
        {"1\nNaN\n3", "u.txt:2: column 1, 'NaN', is missing"},
        {"-inf 2 3", "not finite"},
        {"1e999 2 3", "not finite"},
        {"1,5\n2,5\n3,5", "u.txt:1: each row may be two whole numbers"},
        {"1,5 2", "decimal comma"},
        {"1,5;2\n1.000", "has a point"},
        {"1\ntwo\n3", "'two', is not a number"},
        {"1\n(2.5)\n3", "'(2.5)' may be negative"},
        {"1\n#DIV/0!\n3", "'#DIV/0!', is missing"},
        {"O.5\n2\n3", "has 2 values"},
        {"z,y,w\n1,2,3", "z out of place"},
        {"z y x\n1\n2\n3", "x out of place"},
        {"1 2 3%", "not a number"},
        {"1.0e+03 *\n0.1 0.2", "not a number"},
        {"[1 2 ... 9]", "not a number"},
        {"PK\3\4", ".xlsx"},
    };
    FOR_EACH(i, cases) expect_error(read_text(cases[i][0]), MSS_INVALID, cases[i][1]);
}

static void expect_in_order(mss_status status) {
    expect_ok(status);
    assert_memory_equal(values, ((double[]){7, 2, 3, 4, 5, 6}), sizeof values);
    zero_doubles(values, 6);
}

static mss_status read_as(StateLayout layout, const char *value, const char *text) {
    return state_from_bytes(value, text, strlen(text), layout, values, &error);
}

TEST(a_table_has_the_shape_of_the_grid_or_names_its_fields) {
    static const char *const planes[] = {"7 2 3\n4 5 6",        ",0,1,2\n0,7,2,3\n1,4,5,6",
                                         "0,1,2\n7,2,3\n4,5,6", "0,7.0,2,3\n1,4,5,6",
                                         "7 2 3 4\n5 6",        "[[7 2 3]\n [4 5 6]]"};
    FOR_EACH(i, planes) expect_in_order(read_as(plane, "u", planes[i]));
    expect_in_order(read_as(two_fields, "u", ",v,u\n0,4,7\n1,5,2\n2,6,3"));
    expect_in_order(read_as(two_fields, "u", "v,4,5,6\nu,7,2,3"));
    expect_in_order(read_as(plane, "u, decimal comma", "7,0\n2,0\n3,0\n4,0\n5,0\n6,0"));
    expect_error(read_as(plane, "u", "7 4\n2 5\n3 6"), MSS_INVALID,
                 "(3, 2), and the state has (2, 3)");
    expect_error(read_as(two_fields, "u", "a b\n7 4\n2 5\n3 6"), MSS_INVALID, "transpose it");
}

static mss_status read_npy_as(StateLayout layout, int version, const char *type, const char *order,
                              const char *shape, const char *data, size_t size) {
    char header[128];
    int length =
        snprintf(header, sizeof header, "{'descr': '%s', 'fortran_order': %s, 'shape': %s, }\n",
                 type, order, shape);
    Text file = {0};
    text_append(&file, "\x93NUMPY", 6);
    text_append(&file, (char[]){(char)version, 0, (char)length, 0, 0, 0}, version == 1 ? 4 : 6);
    text_printf(&file, "%s", header);
    text_append(&file, data, size);
    mss_status status = state_from_bytes("u.npy", file.data, file.length, layout, values, &error);
    free(file.data);
    return status;
}

static mss_status read_npy(int version, const char *type, const char *shape, const char *data,
                           size_t size) {
    return read_npy_as(lorenz, version, type, "False", shape, data, size);
}

TEST(npy_has_the_shape_of_the_grid) {
    expect_in_order(read_npy_as(plane, 1, "|u1", "False", "(2, 3)", "\7\2\3\4\5\6", 6));
    expect_in_order(read_npy_as(plane, 1, "|u1", "True", "(2, 3)", "\7\4\2\5\3\6", 6));
    expect_in_order(read_npy_as(two_fields, 1, "|u1", "False", "(2, 1, 3)", "\7\2\3\4\5\6", 6));
    expect_error(read_npy_as(plane, 1, "|u1", "False", "(3, 2)", "\7\4\2\5\3\6", 6), MSS_INVALID,
                 "(3, 2), and the state has (2, 3)");
    expect_error(
        read_npy_as((StateLayout){6, 1, {6}, NULL}, 1, "|u1", "False", "(3, 2)", "\7\4\2\5\3\6", 6),
        MSS_INVALID, "(3, 2); save one row");
}

TEST(npy_is_read_in_any_precision_and_order) {
    static const char doubles[] = "\0\0\0\0\0\0\xf8\x3f\0\0\0\0\0\0\0\xc0\0\0\0\0\0\0\0\0";
    static const char floats[] = "\x3f\xc0\0\0\xc0\0\0\0\x3f\0\0\0";
    expect_values(read_npy(1, "<f8", "(3,)", doubles, 24), 1.5, -2, 0);
    expect_values(read_npy(2, ">f4", "(1, 3)", floats, 12), 1.5, -2, 0.5);
    expect_values(read_npy(3, ">i2", "(3L, 1L)", "\1\0\xff\xfe\x80\0", 6), 256, -2, -32768);
    expect_values(read_npy(1, "|u1", "(3,)", "\1\2\xff", 3), 1, 2, 255);
    expect_error(read_npy(1, "<f8", "(3,)", doubles, 23), MSS_INVALID, "u.npy: a truncated");
    expect_error(read_npy(1, "<f8", "(2,)", doubles, 16), MSS_INVALID, "has 2 values");
    expect_error(read_npy(1, "<f4", "(3, 2)", doubles, 24), MSS_INVALID, "has 6 values");
    expect_error(read_npy(1, "<c8", "(3,)", doubles, 24), MSS_INVALID, "'<c8'");
    expect_error(read_npy(4, "<f8", "(3,)", doubles, 24), MSS_INVALID, "version 4");
    expect_error(read_npy(1, ">f4", "(3,)", "\0\0\0\0\x7f\xc0\0\0\0\0\0\0", 12), MSS_INVALID,
                 "value 2 is NaN");
}

TEST(lists_and_files_are_read) {
    assert_int_equal(initial_kind("random"), INITIAL_RANDOM);
    assert_int_equal(initial_kind("1 2"), INITIAL_LIST);
    expect_values(state_from_list("[1; 2d0; -3]", SIZE, values, &error), 1, 2, -3);
    expect_values(state_from_list("4,5", 2, values, &error), 4, 5, -3);
    expect_error(state_from_list("4*1", SIZE, values, &error), MSS_INVALID, "has 4 values");
    expect_error(state_from_file("u.txt", lorenz, values, &error), MSS_INVALID,
                 "u.txt: cannot read");
    save_text("u.txt", "7,8,9");
    expect_values(state_from_file("u.txt", lorenz, values, &error), 7, 8, 9);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_usual_layout_is_read),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(npy_is_read_in_any_precision_and_order),
        cmocka_unit_test(a_table_has_the_shape_of_the_grid_or_names_its_fields),
        cmocka_unit_test(npy_has_the_shape_of_the_grid),
        SCRATCH_TEST(lists_and_files_are_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
