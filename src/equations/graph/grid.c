#include "equations/graph/grid.h"

Position position_of(const Grid *grid, long node) {
    Position position = {{0}};
    for (size_t a = grid->rank; a-- > 0; node /= grid->axes[a].n)
        position.along[a] = node % grid->axes[a].n;
    return position;
}

/* An image may lie beyond the other end, and so be mirrored again. */
Image image_of(const End ends[2], long n, long place) {
    Image image = {place, {[OWN_WEIGHT] = 1}};
    int *sign = &image.weights[OWN_WEIGHT];
    while (image.node < 0 || image.node >= n) {
        int side = image.node < 0 ? LOW : HIGH;
        long beyond = side == LOW ? -image.node : image.node - n + 1, within = beyond - 1;
        End end = ends[side];
        if (end == END_PERIODIC) return (Image){wrap_around(place, n), {[OWN_WEIGHT] = 1}};
        if (end == END_HELD || (end == END_CLAMPED && beyond == 1)) {
            image.weights[side] += *sign;
            *sign = 0;
            image.node = NO_NODE;
            break;
        }
        if (end == END_CLAMPED) within--;
        if (end == END_REPEAT) within = 0;
        if (end == END_ODD) {
            image.weights[side] += 2 * *sign;
            *sign = -*sign;
        }
        image.node = side == LOW ? within : n - 1 - within;
    }
    return image;
}

long source_node(const Grid *grid, const Rule *rule, Position position) {
    long node = 0;
    for (size_t a = 0; a < grid->rank; a++) {
        long along = image_of(rule->ends[a], grid->axes[a].n, position.along[a]).node;
        if (along == NO_NODE) return NO_NODE;
        node = node * grid->axes[a].n + along;
    }
    return node;
}
