/* The hand-written peer of the typed network in typed.py: Rossler oscillators, coupled through x
 * by the matrix in links.mtx. */
#include <mss_model.h>
#include <stdio.h>
#include <stdlib.h>

#include "peer.h"

enum { G, A, B, C, PARAMETERS };

/* Compressed rows, with the diagonal apart. */
typedef struct {
    int *starts, *columns;
    double *weights;
} Links;

typedef struct {
    size_t n;
    Links links[2]; /* the matrix and its transpose */
    double *degrees;
} Network;

/* Entry i of the graph's Laplacian, or of its transpose, times x. */
KERNEL void pull(size_t width, const Network *net, int transposed, size_t i, const double *x,
                 double *restrict sum) {
    /* Written as a loop over the lanes, this runs slower. */
    typedef double Lanes __attribute__((vector_size(8 * MSS_LANES), aligned(8)));
    const Links *links = &net->links[transposed];
    if (width == 1) {
        *sum = -net->degrees[i] * x[i];
        for (int k = links->starts[i]; k < links->starts[i + 1]; k++)
            *sum += links->weights[k] * x[links->columns[k]];
        return;
    }
    const Lanes *nodes = (const Lanes *)x;
    Lanes total = -net->degrees[i] * nodes[i];
    for (int k = links->starts[i]; k < links->starts[i + 1]; k++)
        total += links->weights[k] * nodes[links->columns[k]];
    *(Lanes *)sum = total;
}

KERNEL void apply(size_t width, Task task, const mss_call *call, const double *restrict u,
                  const double *restrict v, const double *restrict base, double scale,
                  double *restrict out) {
    const Network *net = call->model->data;
    const double g = call->parameters[G], a = call->parameters[A], b = call->parameters[B],
                 c = call->parameters[C];
    size_t size = net->n * width;
    for (size_t i = 0; i < net->n; i++) {
        double sum[MSS_LANES];
        pull(width, net, task == ADJOINT, i, v, sum);
        EACH(l, width) {
            size_t x = i * width + l, y = x + size, z = y + size;
            if (task == ADJOINT) {
                PUT(x, g * sum[l] + v[y] + u[z] * v[z]);
                PUT(y, a * v[y] - v[x]);
                PUT(z, (u[x] - c) * v[z] - v[x]);
            } else {
                PUT(x, g * sum[l] - v[y] - v[z]);
                PUT(y, v[x] + a * v[y]);
                PUT(z, (u[x] - c) * v[z] + (task == RATE ? b : u[z] * v[x]));
            }
        }
    }
}

PEER_CALLBACKS

static void parameter_tangent_block(const mss_call *call, const double *restrict u, size_t p,
                                    double scale, double *restrict sums) {
    const Network *net = call->model->data;
    size_t size = net->n * MSS_LANES;
    for (size_t i = 0; p == G && i < net->n; i++) {
        double sum[MSS_LANES];
        pull(MSS_LANES, net, 0, i, u, sum);
        EACH(l, MSS_LANES) sums[i * MSS_LANES + l] += scale * sum[l];
    }
    if (p == A) EACH(k, size) sums[size + k] += scale * u[size + k];
    if (p == B) EACH(k, size) sums[2 * size + k] += scale;
    if (p == C) EACH(k, size) sums[2 * size + k] -= scale * u[2 * size + k];
}

static void parameter_adjoint_block(const mss_call *call, const double *u, const double *v,
                                    double scale, double *sums) {
    const Network *net = call->model->data;
    size_t size = net->n * MSS_LANES;
    double totals[PARAMETERS][MSS_LANES] = {{0}}, sum[MSS_LANES];
    for (size_t i = 0; i < net->n; i++) {
        pull(MSS_LANES, net, 0, i, u, sum);
        EACH(l, MSS_LANES) {
            size_t x = i * MSS_LANES + l, y = x + size, z = y + size;
            totals[G][l] += sum[l] * v[x], totals[A][l] += u[y] * v[y];
            totals[B][l] += v[z], totals[C][l] -= u[z] * v[z];
        }
    }
    for (size_t p = 0; p < PARAMETERS; p++)
        EACH(l, MSS_LANES) sums[p * MSS_LANES + l] += scale * totals[p][l];
}

static void release(mss_model *model) {
    Network *net = model->data;
    for (Links *links = net->links; links < net->links + 2; links++)
        free(links->starts), free(links->columns), free(links->weights);
    free(net->degrees);
    free(net);
}

/* entries (count, 3) has the row, the column and the weight, and counts from 1. */
static int compress(size_t n, size_t count, const double *entries, int transposed, Links *links) {
    *links = (Links){calloc(n + 1, sizeof(int)), calloc(count, sizeof(int)),
                     calloc(count, sizeof(double))};
    if (!links->starts || !links->columns || !links->weights) return 0;
    for (size_t k = 0; k < count; k++) links->starts[(size_t)entries[3 * k + transposed] - 1]++;
    for (size_t i = 0; i < n; i++) links->starts[i + 1] += links->starts[i];
    for (size_t k = count; k-- > 0;) {
        int place = --links->starts[(size_t)entries[3 * k + transposed] - 1];
        links->columns[place] = (int)entries[3 * k + !transposed] - 1;
        links->weights[place] = entries[3 * k + 2];
    }
    return 1;
}

/* The file is as typed.py writes it: one line of header, and every link in range. */
static int read_links(FILE *file, Network *net) {
    size_t count;
    if (fscanf(file, "%*[^\n] %zu %*u %zu", &net->n, &count) != 2) return 0;
    double *entries = calloc(count, 3 * sizeof(double));
    net->degrees = calloc(net->n, sizeof(double));
    int good = entries && net->degrees;
    for (size_t k = 0; good && k < 3 * count; k++) good = fscanf(file, "%lf", entries + k) == 1;
    for (size_t k = 0; good && k < count; k++)
        net->degrees[(size_t)entries[3 * k] - 1] += entries[3 * k + 2];
    for (int side = 0; good && side < 2; side++)
        good = compress(net->n, count, entries, side, &net->links[side]);
    free(entries);
    return good;
}

MSS_DEFINE_MODEL(model, options) {
    static const char *const parameters[] = {"g", "a", "b", "c"};
    static const char *const variables[] = {"x", "y", "z"};
    Network *net = model->data = calloc(1, sizeof *net);
    if (!net) return "out of memory";
    model->release = release;
    FILE *file = fopen("links.mtx", "r");
    int good = file && read_links(file, net);
    if (file) fclose(file);
    if (!good) return "cannot read links.mtx";
    model->name = "network";
    model->state_size = 3 * net->n;
    model->parameter_count = PARAMETERS;
    model->parameter_names = parameters;
    model->grid_nodes = net->n, model->grid_fields = 3, model->stencil_reach = SIZE_MAX;
    model->variable_names = variables;
    SET_PEER_CALLBACKS(model);
    return NULL;
}
