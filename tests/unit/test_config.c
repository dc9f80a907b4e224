#include "scratch_folder.h"

#include <math.h>
#include <sys/stat.h>
#include <uchar.h>

#include "config/config.h"
#include "config/state_file.h"
#include "equations/equations.h"

static mss_status read_text(Config *config, const char *text) {
    expect_ok(config_init(config, &error));
    config->evaluate = formula_value;
    return config_read_bytes(config, "/runs/a.ini", text, strlen(text), &error);
}

static Config parsed(const char *text) {
    Config config;
    expect_ok(read_text(&config, text));
    return config;
}

/* Frees `actual`. */
static void expect_same(Config actual, const char *clean) {
    Config expected = parsed(clean);
    char *actual_text = present(config_write(&actual));
    char *expected_text = present(config_write(&expected));
    assert_string_equal(actual_text, expected_text);
    Config again = parsed(actual_text);
    assert_int_equal(config_changes(&again, &actual), 0);
    config_free(&again);
    free(expected_text);
    free(actual_text);
    config_free(&expected);
    config_free(&actual);
}

TEST(defaults_are_set) {
    Config config = parsed("");
    const Settings *settings = &config.settings;
    assert_true(!settings->model.name && !settings->model.n && isnan(settings->model.length));
    assert_string_equal(settings->time.initial, "random");
    assert_true(settings->time.seed == 1 && settings->time.tolerance == 1e-8);
    assert_true(!settings->sensitivity.parameters && isnan(settings->solver.gamma));
    assert_true(settings->solver.max_iterations == 1000 && !settings->solver.reorthogonalize);
    assert_true(settings->output.checkpoint_every == 60 && isnan(settings->output.wall_time));
    config_free(&config);
}

TEST(values_reach_their_fields) {
    Config config = parsed("[model]\nname = KS\nn = 1e3\n[time]\nseed = 0\nstepper = rk8pd\n"
                           "[solver]\noperator = low-rank\ngamma = 9d-2\nreorthogonalize = on\n"
                           "[sensitivity]\nparameters = F[3] rho\n"
                           "[output]\nwall_time = 01:02:03\n[resources]\nmemory = 1.5GiB\n");
    const Settings *settings = &config.settings;
    assert_string_equal(settings->model.name, "ks");
    assert_true(settings->model.n == 1000 && settings->time.seed == 0);
    assert_string_equal(config_word("time.stepper", settings->time.stepper), "rk8pd");
    assert_string_equal(config_word("solver.operator", settings->solver.operator_kind), "low-rank");
    assert_true(settings->solver.gamma == 0.09 && settings->solver.reorthogonalize);
    assert_string_equal(settings->sensitivity.parameters, "F[3], rho");
    assert_true(settings->output.wall_time == 3723 && settings->resources.memory == 0x1.8p30);
    assert_string_equal(config_word("solver.method", CHOICE_AUTO), "auto");
    config_free(&config);
}

TEST(other_spellings_give_the_clean_config) {
    static const char *const pairs[][2] = {
        {"\ufeff[model]\r\nn = 3\r\nlength = 2", "[model]\nn=3\nlength=2\n"},
        {"[ Model ] ; x\r\t N\t:\t'3' # y\r", "[model]\nn=3"},
        {"# caf\xe9\n[model]\nn := 3.0;nodes\n\x1a", "[model]\nn=3"},
        {"[solver]\nRegularise = After\nmax-iterations\u00a0=\u00a0\u201c5\u201d",
         "[solver]\nregularize=after\nmax_iterations=5"},
        {"[solver]\ntolerance = 1D\u22125#x\noperator = Matrix_Free",
         "[solver]\ntolerance=1e-5\noperator=matrix-free"},
        {"[equations]\nx\u2032 = \u2212y;\ny\u2019: x ; y = 2", "[equations]\nx' = -y\ny' = x"},
        {"[parameters]\nc = 0.8;comment\na = 1 # x\nb = 2 ; 3", "[parameters]\nc=0.8\na=1\nb=2"},
        {"[time]\ninitial = 1;2;3 ; start", "[time]\ninitial = \"1;2;3\""},
        {"[time]\ninitial = 1; 2; -3; the start", "[time]\ninitial = \"1; 2; -3\""},
        {"[time]\ninitial = [1 ; 2 ; 3] # x", "[time]\ninitial = \"[1 ; 2 ; 3]\""},
        {"[time]\ninitial = RANDOM;1st try", ""},
        {"[time]\ninitial = ./u#1;2.txt; old", "[time]\ninitial = \"/runs/u#1;2.txt\""},
        {"[sensitivity]\nobjectives = ALL\nparameters = [\"a\", 'F[3]']",
         "[sensitivity]\nparameters = a F[3]"},
        {"[sensitivity]\nparameters = a; b ; c", "[sensitivity]\nparameters = a, b"},
        {"[output]\nwall_time = 1d12h\ncheckpoint_every = 1.5 min",
         "[output]\nwall_time = 1-12:00:00\ncheckpoint_every = 90"},
        {"[resources]\nmemory = 2G", "[resources]\nmemory = 2147483648B"},
        {"[resources]\nmemory = 500", "[resources]\nmemory = 0.5 gb"},
    };
    FOR_EACH(i, pairs) expect_same(parsed(pairs[i][0]), pairs[i][1]);
}

TEST(a_constant_formula_gives_its_value) {
    static const char *const pairs[][2] = {
        {"[model]\nlength = 2*pi\nn = 2^6", "[model]\nlength = 6.283185307179586\nn = 64"},
        {"[model]\nlength = (1+2)*(3+4) x max(1,2)\nn = (0.1*30, 98/49)",
         "[model]\nlength = 21, 2\nn = 3, 2"},
        {"[model]\nlength = 2*π,exp(0)", "[model]\nlength = 6.283185307179586, 1"},
        {"[time]\nstep = 1/64\nseed = 2**32 - 1", "[time]\nstep = 0.015625\nseed = 4294967295"},
        {"[output]\nwall_time = 2*3600\n[resources]\nmemory = 4*500",
         "[output]\nwall_time = 2h\n[resources]\nmemory = 2GB"},
        {"[time]\ninitial = 1/4,0,min(1, 2)", "[time]\ninitial = 0.25, 0, 1"},
        {"[time]\ninitial = (pi - pi, 2*3, (2*3))", "[time]\ninitial = [0, 2*3, 6]"},
        {"[time]\ninitial = sqrt(4); 1 / 2; -3 ; start", "[time]\ninitial = 2; 0.5; -3"},
        {"[time]\ninitial = 1/u.txt", "[time]\ninitial = /runs/1/u.txt"},
        {"[sweep]\na = 0 : 1/4 : 2*3\nb = 1/2 3/2 2*3\nc = 1; pi",
         "[sweep]\na = 0 : 0.25 : 6\nb = 0.5 1.5 6\nc = 1; 3.141592653589793"},
    };
    FOR_EACH(i, pairs) expect_same(parsed(pairs[i][0]), pairs[i][1]);
}

TEST(utf32_is_read_and_broken_text_is_refused) {
    static const char32_t text[] = U"\ufeff[model]\nplugin = \U0001F600.so";
    Config config = parsed("");
    expect_error(config_read_bytes(&config, "/a.ini", "\xff\xfe\0\xd8[\0", 6, &error), MSS_INVALID,
                 "/a.ini: not a text file");
    expect_ok(config_read_bytes(&config, "/a.ini", (const char *)text, sizeof text - sizeof *text,
                                &error));
    expect_same(config, "[model]\nplugin = /\U0001F600.so");
}

TEST(utf16_is_read_in_either_order_with_or_without_a_mark) {
    static const char16_t text[] = u"\ufeff[model]\r\nplugin = \u00e9\U0001F600.so";
    enum { UNITS = sizeof text / sizeof *text - 1 };
    for (size_t form = 0; form < 4; form++) {
        char bytes[2 * UNITS];
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = (char)(text[i / 2] >> ((i + form) % 2 * 8));
        size_t skipped = form / 2 * 2;
        Config config = parsed("");
        expect_ok(
            config_read_bytes(&config, "/a.ini", bytes + skipped, sizeof bytes - skipped, &error));
        expect_same(config, "[model]\nplugin = /\u00e9\U0001F600.so");
    }
}

static const char *const mistakes[][2] = {
    {"[time]\nhorison = 5", "a.ini:2: time.horison: unknown key; did you mean time.horizon?"},
    {"[time]\ngamma = 5", "gamma under [solver]"},
    {"[solver]\ntol = 5", "did you mean solver.tolerance?"},
    {"[solvr]", ":1: [solvr]: unknown section; did you mean [solver]?"},
    {"n = 3", "n under [model]"},
    {"[model] n = 3", "not a section header"},
    {"[model]\nn 3", "not a setting"},
    {"[model]\nn = ; none", "has no value"},
    {"[model]\nn = 3\n[MODEL]\nN = 3", ":4: model.n: repeated key, already set on line 2"},
    {"[equations]\nu[i]' = 1\nu[ i ]' = 2", "repeated key"},
    {"[model]\nn = 2.5", "not whole"},
    {"[model]\nn = 1.000", "ambiguous"},
    {"[model]\nn = 0", "at least 1 and at most 10000000"},
    {"[model]\nn = 1,000", "thousands"},
    {"[model]\nn = 2,500", "thousands"},
    {"[model]\nn = 12 500", "not understood"},
    {"[model]\nn = 4, 4, 4, 4", "up to 3 directions"},
    {"[model]\nn = 4,", "up to 3 directions"},
    {"[model]\nn = 4000 x 4000", "16000000 nodes"},
    {"[model]\nlength = 0,5", "decimal comma"},
    {"[model]\nlength = 1,5 x 2", "decimal comma"},
    {"[model]\nboundary = periodic, Neumann", "write zero-flux"},
    {"[model]\nboundary = dirichlet", "write zero, or give other values under [boundaries]"},
    {"[model]\nlength = nan", "not understood"},
    {"[model]\nlength = 1e999", "not understood"},
    {"[model]\nname = \"ks", "quote is not closed"},
    {"[model]\nplugin = caf\xe9.so", "UTF-8"},
    {"[solver]\ntolerance = 1", "below 1"},
    {"[solver]\ngamma = 0,09", "decimal comma"},
    {"[solver]\nmethod = cg", "auto, pcg, direct"},
    {"[parameters]\nc = 0,8", ":2: parameters.c: '0,8' has a decimal comma"},
    {"[parameters]\nsigma = 10; rho = 40", "its own line"},
    {"[parameters]\nc = 0.8;0.9", "may or may not be a comment"},
    {"[time]\ninitial = 1,5; 2,5; 3", "decimal comma"},
    {"[time]\ninitial = 1; nan; 3", "value 2, 'nan', is NaN"},
    {"[sensitivity]\nparameters = a b a", "listed twice"},
    {"[output]\nwall_time = 10:00", "HH:MM:SS"},
    {"[resources]\nmemory = 1,5G", "decimal comma"},
    {"[sweep]\nc = 1 ; 2", "may or may not be a comment"},
    {"[sweep]\nc = 0:0,2:1", "decimal comma"},
    {"[sweep]\nc = 0:1", "first:step:last"},
    {"[sweep]\nc = 0:-1:1", "never reaches"},
    {"[sweep]\nc = 0:1e-5:1", "the limit of a sweep is 100000"},
    {"[ensemble]\nmembers = 100001", "at most 100000"},
    {"[model]\nlength = 2pi", "'2pi' is not understood (an operator is missing before `pi`)"},
    {"[model]\nlength = 2*a", "model.length: '2*a' is not understood"},
    {"[model]\nlength = 1/0", "not finite"},
    {"[model]\nlength = 2*pi*1,5", "decimal comma"},
    {"[model]\nn = 64×32", "a product or several directions"},
    {"[model]\nn = 10/4", "not whole"},
    {"[time]\nhorizon = random()", "not understood"},
    {"[output]\nwall_time = 2-00", "blanks around its minus"},
    {"[sweep]\nc = 1-5", "blanks around its minus"},
    {"[time]\ninitial = pi -1 1", "may subtract"},
    {"[sweep]\nc = pi -1", "may subtract"},
    {"[sweep]\nc = 0,5*pi", "decimal comma"},
    {"[sweep]\nc = 1 ; pi/2", "may or may not be a comment"},
    {"[time]\ninitial = pi/2, tau, 1", "'tau' is not a number"},
};

TEST(mistakes_are_named) {
    FOR_EACH(i, mistakes) {
        Config config;
        expect_error(read_text(&config, mistakes[i][0]), MSS_INVALID, mistakes[i][1]);
        config_free(&config);
    }
}

TEST(each_direction_has_its_values) {
    static const char *const planes[] = {"[model]\nn = 64,128", "[model]\nn = 64 x 128",
                                         "[model]\nn = [64, 128]", "[model]\nn = (64,128)"};
    FOR_EACH(i, planes) expect_same(parsed(planes[i]), "[model]\nn = 64, 128");
    Config box = parsed("[model]\nn = 2, 3, 4\nlength = 5\nboundary = zero flux, periodic, zero");
    const Settings *s = &box.settings;
    assert_true(s->model.n == 24 && along(&s->model.shape, 1) == 3 &&
                along(&s->model.lengths, 2) == 5);
    assert_true(along(&s->model.boundaries, 0) == BOUNDARY_ZERO_FLUX);
    Config other =
        parsed("[model]\nn = 2, 3, 4\nlength = 5,5,5\nboundary = zero-flux,periodic,zero");
    expect_ok(require_equal_directions(&other, &error));
    assert_int_equal(config_changes(&box, &other), 0);
    expect_ok(config_set(&other, "model.n", "4, 3, 2", &error));
    assert_int_equal(config_changes(&box, &other), AFFECTS_PHYSICS);
    expect_ok(config_set(&other, "model.n", "24", &error));
    expect_error(require_equal_directions(&other, &error), MSS_INVALID, "decimal comma");
    expect_ok(config_set(&other, "model.length", "", &error));
    expect_error(require_equal_directions(&other, &error), MSS_INVALID, "boundary: has 3 words");
    config_free(&other);
    config_free(&box);
}

TEST(names_keep_the_commas_in_their_brackets) {
    Config config =
        parsed("[sensitivity]\nparameters = [F[2, 3], 'G[0,1]' a]\n[sweep]\nF[2,3] = 1 2");
    assert_string_equal(config.settings.sensitivity.parameters, "F[2,3], G[0,1], a");
    expect_ok(config_set(&config, "sweep.F[2, 3]", "3 4", &error));
    assert_int_equal(config.sweep.count, 1);
    assert_string_equal(config.sweep.lines->key, "F[2,3]");
    config_free(&config);
}

TEST(columns_count_characters) {
    Config config = parsed("[equations]\n\t\u03c3\u2032 =  \" \u2212y\" # x");
    const SourceLine *line = config.equations.lines;
    assert_string_equal(line->key, "\u03c3'");
    assert_string_equal(line->value, "-y");
    assert_true(line->line == 2 && line->key_column == 2 && line->value_column == 10);
    config_free(&config);
}

TEST(setting_replaces_in_place_and_a_failure_changes_nothing) {
    Config config = parsed("[model]\nn = 3\nlength = 2\n[parameters]\nF[1] = 1\na = 2\nb = 3");
    expect_ok(config_set(&config, "Parameters.F[ 1 ]", "5", &error));
    expect_ok(config_set(&config, "parameters.a", "", &error));
    expect_ok(config_set(&config, "model.length", "", &error));
    expect_error(config_set(&config, "model.n", "x", &error), MSS_INVALID, "line: model.n: 'x'");
    expect_error(config_set(&config, "parameters.b", "1,5", &error), MSS_INVALID, "comma");
    expect_error(config_set(&config, "parameters.#", "1", &error), MSS_INVALID, "cannot be a key");
    expect_error(config_set(&config, "gamma", "1", &error), MSS_INVALID, "solver.gamma");
    expect_error(config_set(&config, "tme.seed", "1", &error), MSS_INVALID, "[time]");
    static const char *const blamed[][2] = {{"model.n", "/runs/a.ini:2: model.n: bad"},
                                            {"parameters.b", "/runs/a.ini:7: parameters.b: bad"},
                                            {"model.length", "/runs/a.ini: model.length: bad"}};
    FOR_EACH(i, blamed) {
        error_format(&error, "bad");
        config_blame(&config, blamed[i][0], &error);
        assert_string_equal(error.text, blamed[i][1]);
    }
    expect_same(config, "[model]\nn = 3\n[parameters]\nF[ 1 ] = 5\nb = 3");
}

static void expect_initial_survives(const char *value) {
    Config config = parsed("");
    expect_ok(config_set(&config, "time.initial", value, &error));
    char *text = present(config_write(&config));
    Config again = parsed(text);
    assert_string_equal(again.settings.time.initial, value);
    config_free(&again);
    free(text);
    config_free(&config);
}

TEST(odd_paths_and_long_lists_survive_writing) {
    expect_initial_survives("/a b/caf\u00e9 #1 ; \"it\u2019s\" \u201c\u2013\u201d\\u.txt");
    Text list = {0};
    for (int i = 0; i < 100000; i++) text_printf(&list, "%s%d.123456789", i ? "; " : "", i);
    expect_initial_survives(present(list.data));
    free(list.data);
}

TEST(paths_start_from_the_config_or_the_current_folder) {
    assert_int_equal(mkdir("my runs", 0777), 0);
    save_text("my runs/a.ini", "[time]\ninitial = 1.txt\n");
    save_text("my runs/1.txt", "7");
    Config config = parsed("");
    expect_error(config_read_file(&config, "b.ini", &error), MSS_INVALID, "b.ini: cannot read");
    expect_ok(config_read_file(&config, "my runs/a.ini", &error));
    assert_int_equal(initial_kind(config.settings.time.initial), INITIAL_FILE);
    expect_ok(config_set(&config, "model.plugin", "./my runs/1.txt", &error));
    assert_string_equal(config.settings.model.plugin, config.settings.time.initial);
    assert_int_equal(access(config.settings.model.plugin, R_OK), 0);
    assert_int_equal(setenv("HOME", "/home/u", 1), 0);
    expect_ok(config_set(&config, "model.plugin", "~/m.so", &error));
    assert_string_equal(config.settings.model.plugin, "/home/u/m.so");
    config_free(&config);
}

TEST(changes_name_what_they_affect) {
    static const struct {
        const char *key, *value;
        unsigned affects;
    } cases[] = {{"time.seed", "2", AFFECTS_PHYSICS},  {"time.horizon", "9", AFFECTS_HORIZON},
                 {"solver.gamma", "0", AFFECTS_SOLVE}, {"solver.tolerance", "0.000001", 0},
                 {"resources.threads", "2", 0},        {"parameters.a", "2", AFFECTS_PHYSICS},
                 {"equations.x '", "a * x", 0},        {"equations.x'", "x", AFFECTS_PHYSICS},
                 {"sweep.a", "12", AFFECTS_STUDY},     {"sweep.a", "1   2", 0}};
    const char *text = "[parameters]\na = 1\n[equations]\nx' = a*x\n[sweep]\na = 1 2";
    FOR_EACH(i, cases) {
        Config before = parsed(text), after = parsed(text);
        expect_ok(config_set(&after, cases[i].key, cases[i].value, &error));
        assert_int_equal(config_changes(&before, &after), cases[i].affects);
        config_free(&after);
        config_free(&before);
    }
}

TEST(sweeps_give_the_decimals_that_were_meant) {
    static const struct {
        char *text;
        size_t count;
        double values[7];
    } cases[] = {{"0:0.2:1.2", 7, {0, 0.2, 0.4, 0.6, 0.8, 1, 1.2}},
                 {"[0.3 : -0.1 : -0.15]", 5, {0.3, 0.2, 0.1, 0, -0.1}},
                 {"1000000:0.001:1000000.002", 3, {1000000, 1000000.001, 1000000.002}},
                 {"28, 3d1;-1", 3, {28, 30, -1}}};
    FOR_EACH(i, cases) {
        double *values;
        size_t count;
        expect_ok(
            config_sweep_values(&(SourceLine){.value = cases[i].text}, &values, &count, &error));
        assert_int_equal(count, cases[i].count);
        assert_memory_equal(values, cases[i].values, count * sizeof *values);
        free(values);
    }
}

TEST(help_covers_every_key) {
    Text help = {0};
    size_t count = 0;
    while (config_key_help(count, &help))
        assert_non_null(strstr(help.data, config_keys[count++].name));
    assert_int_equal(count, config_key_count);
    assert_non_null(strstr(present(help.data), "auto | pcg | direct"));
    free(help.data);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_are_set),
        cmocka_unit_test(values_reach_their_fields),
        cmocka_unit_test(other_spellings_give_the_clean_config),
        cmocka_unit_test(a_constant_formula_gives_its_value),
        cmocka_unit_test(utf32_is_read_and_broken_text_is_refused),
        cmocka_unit_test(utf16_is_read_in_either_order_with_or_without_a_mark),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(columns_count_characters),
        cmocka_unit_test(each_direction_has_its_values),
        cmocka_unit_test(names_keep_the_commas_in_their_brackets),
        cmocka_unit_test(setting_replaces_in_place_and_a_failure_changes_nothing),
        cmocka_unit_test(odd_paths_and_long_lists_survive_writing),
        SCRATCH_TEST(paths_start_from_the_config_or_the_current_folder),
        cmocka_unit_test(changes_name_what_they_affect),
        cmocka_unit_test(sweeps_give_the_decimals_that_were_meant),
        cmocka_unit_test(help_covers_every_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
