#include "cli/options.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char USAGE[] =
    "usage: mss [COMMAND] CONFIG.ini [section.key=value ...] [options]\n"
    "       mss [COMMAND] RESULT.h5  [section.key=value ...] [options]\n"
    "       mss merge SHARD.h5 ... [options]\n"
    "\n"
    "Sensitivities of long-time averages of a chaotic system, by multiple shooting shadowing.\n"
    "A result file continues from its checkpoint. Try: mss lorenz.ini\n"
    "\n"
    "commands:\n"
    "  fit        move the parameters until the means meet [targets]\n"
    "  verify     check the sensitivities by brute force, with more patience\n"
    "  lyapunov   Lyapunov exponents and the Kaplan-Yorke dimension\n"
    "  spectrum   singular values, eigenvalues and condition numbers of the system\n"
    "  check      test the model's derivatives\n"
    "  compile    compile the equations now, for nodes without a compiler\n"
    "  merge      join the shards of a study\n"
    "\n"
    "options:\n"
    "  -o, --output FILE  the result file (default: CONFIG.h5 in this folder)\n"
    "  --restart          continue the result file if it exists\n"
    "  --force            overwrite it, instead of moving it to a numbered name\n"
    "  --shard I/N        run one of N shares of an ensemble or a sweep\n"
    "  --json             print the results as JSON\n"
    "  --csv FILE         also write the sensitivities, or the fitted values, as CSV\n"
    "  --timing           also print the time of each stage\n"
    "  -q, --quiet        show no progress\n"
    "  -h, --help, --version\n"
    "\n"
    "exit status: 0 done; 1 the computation or the I/O failed; 2 wrong usage or config;\n"
    "3 stopped before convergence, with a checkpoint to continue from\n"
    "\n"
    "In [parameters], [equations], [objectives], [sweep], [data], [initial], [indices],\n"
    "[boundaries], [conserved], [symmetries], [targets] and [bounds], the names are your own.\n"
    "The other keys are:\n";

void print_help(mss_job *job) {
    fputs(USAGE, stdout);
    const char *line;
    for (size_t i = 0; (line = mss_key_help(job, i)); i++) printf("  %s\n", line);
}

mss_status complain(mss_status status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("mss: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return status;
}

static mss_status parse_shard(const char *text, Options *options) {
    static const char digits[] = "0123456789";
    size_t first = strspn(text, digits);
    size_t second = text[first] == '/' ? strspn(text + first + 1, digits) : 0;
    if (first && first < 10 && second && second < 10 && !text[first + 1 + second]) {
        options->shard_index = strtoul(text, NULL, 10);
        options->shard_count = strtoul(text + first + 1, NULL, 10);
    }
    if (options->shard_count) return MSS_OK;
    return complain(MSS_INVALID, "--shard %s: give the share and their number, such as 2/8", text);
}

static mss_status set_existing(mss_existing existing, Options *options) {
    if (options->existing != MSS_KEEP_OLD && options->existing != existing)
        return complain(MSS_INVALID,
                        "--restart keeps the result file and --force discards it; choose one");
    options->existing = existing;
    return MSS_OK;
}

/* A forgotten name would make a file of the next option. */
static mss_status take_file_name(const char *option, const char **name) {
    *name = optarg;
    bool like_option = optarg[0] == '-' && (strlen(optarg) <= 2 || optarg[1] == '-');
    if (!like_option) return MSS_OK;
    return complain(MSS_INVALID, "%s needs a file name; write ./%s if that is one", option, optarg);
}

static mss_status take_option(int letter, Options *options) {
    switch (letter) {
    case 'o':
        return take_file_name("--output", &options->output);
    case 'c':
        if (strcmp(optarg, "-") == 0)
            return complain(MSS_INVALID, "for the standard output, write --csv /dev/stdout");
        return take_file_name("--csv", &options->csv);
    case 'j':
        options->json = true;
        break;
    case 't':
        options->timing = true;
        break;
    case 'q':
        options->quiet = true;
        break;
    case 'h':
        options->help = true;
        break;
    case 'V':
        options->version = true;
        break;
    case 'r':
        return set_existing(MSS_RESTART, options);
    case 'f':
        return set_existing(MSS_OVERWRITE, options);
    case 's':
        return parse_shard(optarg, options);
    default:
        return complain(MSS_INVALID, "see mss --help");
    }
    return MSS_OK;
}

static void take_command(Options *options) {
    static const char *const words[] = {
        [MSS_VERIFY] = "verify", [MSS_SPECTRUM] = "spectrum", [MSS_LYAPUNOV] = "lyapunov",
        [MSS_CHECK] = "check",   [MSS_COMPILE] = "compile",   [MSS_FIT] = "fit"};
    if (!options->argument_count) return;
    options->merge = strcmp(options->arguments[0], "merge") == 0;
    for (mss_command command = MSS_VERIFY; command <= MSS_FIT; command++)
        if (strcmp(options->arguments[0], words[command]) == 0) options->command = command;
    if (!options->merge && options->command == MSS_SOLVE) return;
    options->arguments++;
    options->argument_count--;
}

static mss_status require_usable_options(const Options *options) {
    if (options->merge && !options->argument_count)
        return complain(MSS_INVALID, "name the shards' result files; see mss --help");
    if (!options->argument_count)
        return complain(MSS_INVALID,
                        "name a config or a result file, such as `mss lorenz.ini`; see mss --help");
    const char *first = options->arguments[0];
    if (!options->merge && options->argument_count > 1 && !strchr(options->arguments[1], '=') &&
        !strpbrk(first, "./") && access(first, F_OK) != 0)
        return complain(MSS_INVALID, "unknown command '%s'; see mss --help", first);
    if (options->merge && options->shard_count)
        return complain(MSS_INVALID, "merge joins the shards; remove --shard");
    mss_command command = options->command;
    if (options->csv && (command == MSS_LYAPUNOV || command == MSS_CHECK || command == MSS_COMPILE))
        return complain(MSS_INVALID, "--csv holds sensitivities, and this command finds none");
    return MSS_OK;
}

mss_status parse_options(int argc, char **argv, Options *options) {
    static const struct option known[] = {{"output", required_argument, 0, 'o'},
                                          {"csv", required_argument, 0, 'c'},
                                          {"shard", required_argument, 0, 's'},
                                          {"restart", no_argument, 0, 'r'},
                                          {"force", no_argument, 0, 'f'},
                                          {"json", no_argument, 0, 'j'},
                                          {"timing", no_argument, 0, 't'},
                                          {"quiet", no_argument, 0, 'q'},
                                          {"help", no_argument, 0, 'h'},
                                          {"version", no_argument, 0, 'V'},
                                          {0}};
    *options = (Options){.arguments = argv + 1};
    /* The leading '-' returns the other arguments in order, whatever POSIXLY_CORRECT says. */
    for (int letter; (letter = getopt_long(argc, argv, "-o:qh", known, NULL)) != -1;) {
        if (letter == 1)
            options->arguments[options->argument_count++] = optarg;
        else if (take_option(letter, options) != MSS_OK)
            return MSS_INVALID;
    }
    while (optind < argc) options->arguments[options->argument_count++] = argv[optind++];
    take_command(options);
    return options->help || options->version ? MSS_OK : require_usable_options(options);
}
