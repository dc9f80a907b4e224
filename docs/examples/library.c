/* How the mean of z in the Lorenz system changes with rho.
 *     cc library.c $(pkg-config --cflags --libs mss) && ./a.out */
#include <mss.h>
#include <stdio.h>

static void listen(void *context, mss_event event, const char *text, double fraction) {
    (void)context, (void)fraction;
    if (event == MSS_WARNING) fprintf(stderr, "warning: %s\n", text);
}

int main(void) {
    static const char *const config[][2] = {{"model.name", "lorenz"},
                                            {"parameters.rho", "40"},
                                            {"time.horizon", "1000"},
                                            {"time.segment", "1"},
                                            {"sensitivity.parameters", "rho"}};
    mss_job *job = mss_create(); /* if this is NULL, the next call fails and says so */
    mss_status status = MSS_OK;
    for (size_t i = 0; status == MSS_OK && i < sizeof config / sizeof config[0]; i++)
        status = mss_set(job, config[i][0], config[i][1]);
    mss_set_listener(job, listen, NULL);
    if (status == MSS_OK) status = mss_run(job, MSS_SOLVE);
    if (status == MSS_OK)
        printf("d<%s>/d%s = %.4f +- %.4f\n", mss_text(job, "/result/objectives", 0),
               mss_text(job, "/result/parameters", 0),
               mss_numbers(job, "/result/sensitivity", NULL)[0],
               mss_numbers(job, "/result/standard_error", NULL)[0]);
    else
        fprintf(stderr, "%s\n", mss_message(job));
    mss_destroy(job);
    return (int)status;
}
