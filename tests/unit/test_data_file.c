#include "scratch_folder.h"

#include "config/config.h"
#include "config/data_file.h"

/* Refuses a file with several readings, as a job does if its equations accept them all. */
static mss_status read_data(const char *value, const char *text, DataArray *array) {
    InputFile file;
    DataReadings data = {0};
    mss_status status = input_file_parse(value, &file, &error);
    if (status == MSS_OK) status = data_from_bytes(&file, text, strlen(text), &data, &error);
    if (status == MSS_OK && data.count > 1)
        status = refuse_readings(data.readings[0], data.readings[1], &error);
    *array = data.arrays[0];
    data.arrays[0] = (DataArray){0};
    data_readings_free(&data);
    free(file.path);
    return status;
}

/* As "2x3 0,1=0.5 1,2=4", with a + after an open-ended shape. */
static void expect_array(const char *value, const char *text, const char *expected) {
    DataArray array;
    if (read_data(value, text, &array) != MSS_OK) fail_msg("%s: %s", text, error.text);
    Text found = {0};
    for (size_t axis = 0; axis < array.axes; axis++)
        text_printf(&found, "%s%zu", axis ? "x" : "", array.shape[axis]);
    text_printf(&found, "%s", array.open_ended ? "+" : "");
    for (size_t k = 0; k < array.count; k++) {
        for (size_t axis = 0; axis < array.axes; axis++)
            text_printf(&found, "%c%u", axis ? ',' : ' ', array.indices[k * array.axes + axis]);
        text_printf(&found, "=%g", array.values[k]);
    }
    if (strcmp(present(found.data), expected) != 0) fail_msg("%s gave %s", text, found.data);
    free(found.data);
    data_array_free(&array);
}

TEST(a_matrix_is_read_as_programs_save_it) {
    static const char *const files[] = {
        "0.5,0,-2\n0,1.25,3",
        "# a b c\n5.0e-01 0.0e+00 -2.0e+00\n0.0e+00 1.25e+00 3.0e+00 # last\n",
        "\xef\xbb\xbfx;y;z\r\n\r\n0,5;0;-2\r\n0;1,25;3\r\n;;\r\n",
        "sep=;\n0,5;0;\u22122;\n0;1,25;3;\n",
        "\"0,5\",0,-2\n0,\"1,25\",3\n",
        "0,5\t0\t-2\n0\t1,25\t3\n",
        ",0,1,2\n0,0.5,0.0,-2.0\n1,0.0,1.25,3.0\n",
        "\t0\t1\t2\n0\t0.5\t0.0\t-2.0\n1\t0.0\t1.25\t3.0\n",
        ",a,b,c\n7,0.5,0,-2\n9,0,1.25,3\n",
        "Coupling,,,\n,,,\nnode,a,b,c\nleft,0.5,0,-2\n\"right, #2\",0,1.25,3\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",0.5,0,-2\n\"2\",0,1.25,3\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 0.5 0 -2\n\"2\" 0 1.25 3\n",
        "\"0.5\",\"0\",\"-2\"\n\"0\",\"1.25\",\"3\"\n",
        "% MATLAB\n   5.0d-01   0  -2;\n   0   1.25   3;\n",
        "0.5,\t0,\t-2,\n0,\t1.25,\t3,\n",
        "%%MatrixMarket matrix array real general\n%\n2 3\n.5\n0\n0\n1.25\n-2\n3\n",
        ("%%MatrixMarket matrix coordinate real general\n2 3 5\n2 3 1\n1 1 .5\n1 3 -2\n2 2 1.25\n2 "
         "3 2")};
    const char *expected = "2x3 0,0=0.5 0,2=-2 1,1=1.25 1,2=3";
    FOR_EACH(i, files) expect_array("a", files[i], expected);
    expect_array("a, header", "0,1,2\n0.5,0,-2\n0,1.25,3", expected);
    expect_array("a, Header, row names", "n,0,1,2\n0,0.5,0,-2\n1,0,1.25,3", expected);
    expect_array("a, decimal comma", "0,5 0 -2\n0 1,25 3", expected);
}

TEST(vectors_and_lists_have_their_shapes) {
    static const char *const cases[][3] = {
        {"a", "0.5\n\n0\n2\n", "3 0=0.5 2=2"},
        {"a", "0,1,2", "3 1=1 2=2"},
        {"a", ",0\n0,True\n1,FALSE\n", "2 0=1"},
        {"a", "0.0", "1"},
        {"a, no header", "1 2 3\n4 5 6", "2x3 0,0=1 0,1=2 0,2=3 1,0=4 1,1=5 1,2=6"},
        {"a, decimal comma", "0,5\n2\n", "2 0=0.5 1=2"},
        {"a, decimal point, no header", "0,1\n1,0\n", "2x2 0,1=1 1,0=1"},
        {"a, indices from 0", "0 1\n2 0\n", "3x2+ 0,1=1 2,0=1"},
        {"a, indices from 0", "0 1 {}\n0 2 {'c': 'red', 'weight': np.float64(2.5)}",
         "1x3+ 0,1=1 0,2=2.5"},
        {"a, indices from 1, symmetric", "source,target,w\n1,3,2\n1,1,4", "3x3+ 0,0=4 0,2=2 2,0=2"},
        {"a, indices from 0", ",i,j,w\n0,1,0,2\n1,4,4,0", "5x5+ 1,0=2"},
        {"a.tns", "2 1 1 10000000 -1\n1 2 3 4 5", "2x2x3x10000000+ 0,1,2,3=5 1,0,0,9999999=-1"},
        {"a.tns", "1 2 3\n2 3 0.5\n3 1 2", "3x3+ 0,1=3 1,2=0.5 2,0=2"},
        {"a.tns", "1 1 1 4\n2 1 1 5\n3 1 1 6", "3x1x1+ 0,0,0=4 1,0,0=5 2,0,0=6"},
        {"a.tns", "1\t4\n2\t5\n3\t6", "3+ 0=4 1=5 2=6"},
        {"a, indices from 0", "0,1\n1,2\n2,0", "3x3+ 0,1=1 1,2=1 2,0=1"},
        {"a, indices from 0", "0,1,0.5\n1,2,2\n2,0,3", "3x3+ 0,1=0.5 1,2=2 2,0=3"},
        {"a, indices from 0", "0 1 1\n1 2 1\n2 0 3", "3x3+ 0,1=1 1,2=1 2,0=3"},
        {"a, indices from 0", "value,node\n0.5,2", "3+ 2=0.5"},
        {"a, indices from 0", "value,k,j,i\n0.5,2,1,0", "1x2x3+ 0,1,2=0.5"},
        {"a, indices from 0", "i,j,k,x\n0,1,2,0.5", "1x2x3+ 0,1,2=0.5"},
        {"a, indices from 0", "id,source,target\n0,0,1\n1,2,0", "3x2+ 0,1=1 2,0=1"},
        {"a, indices from 0", "id,a,b\n7,0,1\n9,2,0", "3x2+ 0,1=1 2,0=1"},
        {"a, indices from 0, symmetric", "Source,Target,Type,Id,Label\n0,1,Undirected,7,",
         "2x2+ 0,1=1 1,0=1"},
        {"a.tns", "3 2", "3+ 2=2"},
        {"a", "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 3",
         "3x3 0,1=1 1,0=1 2,2=1"},
        {"a", "%%MatrixMarket matrix array integer skew-symmetric\n2 2\n4", "2x2 0,1=-4 1,0=4"},
        {"a", "%%MatrixMarket matrix coordinate real general\n1 4 1\n1 3 2", "4 2=2"}};
    FOR_EACH(i, cases) expect_array(cases[i][0], cases[i][1], cases[i][2]);
}

TEST(named_columns_are_found_by_name) {
    static const char *const files[] = {
        "weight,source,target\n3,1,2\n4,2,0",
        "Target;ID;Source;Weight\n2;0;1;3\n0;1;2;4",
        ",source,target,weight\n0,1,2,3\n1,2,0,4",
        "Unnamed: 0,to,from,year,value\n0,2,1,1999,3\n1,0,2,2000,4",
        "Source,Target,Type,Id,Label,timeset,Weight\n1,2,Directed,0,,,3\n2,0,Directed,1,a b,,4",
        "name,source_id,target_id,cost,note\nab,1,2,3,new\nbc,2,0,4,",
        "\"\",\"from\",\"to\",\"weight\"\n\"1\",\"1\",\"2\",3\n\"2\",\"2\",\"0\",4",
        "\"j\" \"i\" \"x\"\n\"1\" 2 1 3\n\"2\" 0 2 4",
        "# w,col,row\n3.0e+00 2.0e+00 1.0e+00\n4.0e+00 0.0e+00 2.0e+00",
        "# Edges: 2\n# ToNodeId\tFromNodeId\tWeight\n2\t1\t3\n0\t2\t4",
        "Links of 2027\ndata,row,col\n3,1,2\n4,2,0",
        "# weight source target\n# made today\n3 1 2\n4 2 0",
        "vals,cols,rows\n3,2,1\n4,0,2",
        "to,source,value\n2,1,3\n0,2,4",
        "v u weight\n2 1 3\n0 2 4",
        "i,j,v\n1,2,3\n2,0,4",
        "i,j,k\n1,2,3\n2,0,4",
        "weight,a,b\n3,1,2\n4,2,0"};
    FOR_EACH(i, files) expect_array("a, indices from 0", files[i], "3x3+ 1,2=3 2,0=4");
}

#define MARKET "%%MatrixMarket matrix coordinate "
static const char *const mistakes[][3] = {
    {"a", "1.5,2,3\n\n4,5\n", "a:3: has 2 value(s), and line 1 has 3"},
    {"a", "1.5,2,3\n4,,6\n", "a:2: column 2 is empty"},
    {"a", "1.5\t2\t3\n4\t5\t\n", "a:2: column 3 is empty"},
    {"a", ",0.5,3\n4,5,6\n", "a:1: column 1 is empty"},
    {"a", ",1,2\n,3,4\n", "a:2: column 1 is empty"},
    {"a", "x,y,z\n1,2,\n3,4,\n", "the header has 3"},
    {"a", "1.5,2\n,\n3,4\n", "a:2: all its cells are empty"},
    {"a", "x,y\n,\n3,4\n", "a:2: all its cells are empty"},
    {"a", "x\n1\n\"\"\n", "a:3: column 1 is empty"},
    {"a", "\"le\nft\",1,2\nright,3,4\n", "a:1: a quote is not closed"},
    {"a", "None\n1\n", "a:1: column 1, 'None'"},
    {"a", "nan\n2\n", "a:1: column 1, 'nan', is missing"},
    {"a", "#N/A;2\n3;4\n", "a:1: column 1, '#N/A'"},
    {"a", "1 1e999", "not finite"},
    {"a", "0.5x\n2\n", "a:1: column 1, '0.5x', is not a number"},
    {"a", "1;5 %\n", "'5 %'"},
    {"a", "O.5,2,3\n4,5,6\n", "a:1: has both text and numbers"},
    {"a", "x,y\n", "a: has no numbers"},
    {"a", "0,1,2\n0.5,1,2\n", "the first row may be a header"},
    {"a", "0\n0.5\n", "', header' or ', no header'"},
    {"a", "\"5\",\"7\"\n0.5,1\n", "may be a header"},
    {"a, indices from 0", "0,1,2\n3,1,2\n", "may be a header"},
    {"a", "n,x\n1,5\n2,6\n3,7\n", "', row names'"},
    {"a", "1 5 2\n2 6 3\n3 7 1\n", "', row names'"},
    {"a", "1,0.5\n2,0.7\n", "', row names'"},
    {"a", "id,x\n17,5\n4,6\n", "', row names'"},
    {"a", "1,2,3\n7,5,6\n", "may be a header"},
    {"a", "source,target\n5,2\n", "that of an edge list"},
    {"a, indices from 0", "0,0,1\n1,1,2\n2,2,0\n", "', row names'"},
    {"a, indices from 1", "0,1,2\n1,2,1\n", "0 is not an index from 1"},
    {"a, indices from 0", "X,from,to\n1,1,2\n", "which column holds the values"},
    {"a, indices from 0", "from,to,cost,length\n1,1,2,3\n", "which column holds the values"},
    {"a, indices from 0", "from,to,time\n1,1,2\n", "which column holds the values"},
    {"a, indices from 0", "from,to,i,j\n1,1,2,3\n", "names the indices twice"},
    {"a, indices from 0", "i,j,value,weight\n1,1,2,3\n", "names the value twice"},
    {"a, indices from 0", "from to\n1 1 2\n", "the header names 2"},
    {"a, indices from 0", "from,to\nann,bob\n", "a:2: column 1, 'ann'"},
    {"a, indices from 0", "from,to,weight\n1,2,3\n2,1,\n", "a:3: column 3 is empty"},
    {"a, indices from 0", "Source,Target,Type\n1,2,Undirected\n", "', symmetric'"},
    {"a", "bias\nabout 0.5\n2\n", "a:2: has both text and numbers"},
    {"a, indices from 0", "id,i,j\n0,1,2\nTotal,1,3\n", "a:3: this row may add up"},
    {"a", "0,785\n0,295\n", "one with a decimal comma"},
    {"a", "1,234\t5\n", "thousands"},
    {"a", "1.234;5\n", "thousands"},
    {"a", "1,5;2\n1.5;3\n", "a:2: '1.5' has a point"},
    {"a", "0 1 {}\n", "indices from 0"},
    {"a, indices from 0", "0 1 {'cost': 2}\n", "'weight'"},
    {"a, indices from 1", "1 1 2\n1 0 2\n", "a:2: 0 is not an index from 1"},
    {"a, indices from 0", "1 0.5\n", "0.5 is not an index"},
    {"a, indices from 0", "1 10000000 1\n", "to 9999999"},
    {"a, indices from 0", "1 1 1 1 1 1\n", "up to 4 indices"},
    {"a, indices from 0", "1 2 0\n3 3 3\n1 2 4\n", "a:3: repeats the entry of line 1"},
    {"a, indices from 0, symmetric", "1 2\n2 1\n", "a:2: repeats"},
    {"a, symmetric", "1 2\n2 1\n", "is for an edge list"},
    {"a, index from 1", "", "did you mean 'indices from 1'"},
    {"a, header, no header", "", "contradicts"},
    {"a.mtx", "2 2 1\n1 1 1\n", "does not start with %%MatrixMarket"},
    {"a", MARKET "complex general\n", "a:1: the matrix is complex"},
    {"a", MARKET "real general\n2 2 2\n1 1 1\n", "ends after 1 of 2"},
    {"a", MARKET "real general\n2 2 1\n1 1 1\n2 2 1\n", "a:4: is past the 1 entries"},
    {"a", MARKET "real general\n2 2 1\n0 1 1\n", "a:3: (0, 1) is not in the 2 x 2"},
    {"a", MARKET "real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "one triangle"},
    {"a", "PK\3\4", ".npz, .xlsx"},
    {"a", "MATLAB 5.0 MAT-file", "is a .mat file"},
    {"a", "\x1f\x8b", "compressed"}};

TEST(what_is_wrong_or_has_two_readings_is_refused) {
    FOR_EACH(i, mistakes) {
        DataArray array;
        expect_error(read_data(mistakes[i][0], mistakes[i][1], &array), MSS_INVALID,
                     mistakes[i][2]);
        data_array_free(&array);
    }
}

TEST(a_line_gets_an_absolute_path_and_a_plain_name) {
    const char *text = "[data]\nA = \"my, edges.txt\" ,Symmetric,indices from 0 ; a ring";
    Config config;
    expect_ok(config_init(&config, &error));
    expect_ok(config_read_bytes(&config, "/runs/a.ini", text, strlen(text), &error));
    assert_string_equal(config.data.lines->value, "/runs/my, edges.txt, indices from 0, symmetric");
    expect_error(config_set(&config, "data.B[i,j]", "b.csv", &error), MSS_INVALID, "not a name");
    config_free(&config);
}

TEST(a_file_over_the_limit_is_refused_unread) {
    save_text("a.csv", "1");
    assert_int_equal(truncate("a.csv", (1 << 30) + 1), 0);
    Text bytes = {0};
    expect_error(file_read("a.csv", &bytes, &error), MSS_INVALID, "limit of 1 GiB");
    assert_int_equal(bytes.length, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_matrix_is_read_as_programs_save_it),
        cmocka_unit_test(vectors_and_lists_have_their_shapes),
        cmocka_unit_test(named_columns_are_found_by_name),
        SCRATCH_TEST(a_file_over_the_limit_is_refused_unread),
        cmocka_unit_test(what_is_wrong_or_has_two_readings_is_refused),
        cmocka_unit_test(a_line_gets_an_absolute_path_and_a_plain_name)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
