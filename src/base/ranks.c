#include "base/ranks.h"

#include <limits.h>

#include "base/memory.h"

/* Every meeting begins with this, so it pairs up with whichever meeting the other ranks are in.
 * One minimum finds the lowest rank with the worst status, and the range of the depths. */
static void agree_on_status(Ranks ranks, Depth depth, mss_status status, const Error *error) {
    Meetings *m = ranks.meetings;
    size_t count = rank_count(ranks), order = status == MSS_OK ? 2 : status == MSS_STOPPED;
    double values[] = {(double)(order * count + ranks.own), depth, -(double)depth};
    m->transport->least(sizeof values / sizeof *values, values);
    size_t worst = (size_t)values[0];
    m->left_at = (Depth)values[1];
    if (worst >= 2 * count) {
        if (values[1] != -values[2])
            m->left_with =
                FAIL(&m->reason, MSS_FAILED,
                     "the ranks are out of step; give each the same program and arguments");
        return;
    }
    m->left_with = status;
    if (status != MSS_OK) m->reason = *error;
    m->transport->broadcast(worst % count, sizeof m->left_with, &m->left_with);
    m->transport->broadcast(worst % count, sizeof m->reason, &m->reason);
}

mss_status ranks_settle(Ranks ranks, Depth depth, mss_status status, Error *error) {
    Meetings *m = ranks.meetings;
    if (!ranks.last) return status;
    if (m->left_with == MSS_OK) agree_on_status(ranks, depth, status, error);
    status = m->left_with;
    if (status != MSS_OK) *error = m->reason;
    if (depth <= m->left_at) m->left_with = MSS_OK;
    return status;
}

mss_status ranks_meet(Ranks ranks, Error *error) {
    return ranks_settle(ranks, IN_MEETING, MSS_OK, error);
}

mss_status ranks_least(Ranks ranks, size_t count, double *values, Error *error) {
    TRY(ranks_meet(ranks, error));
    if (ranks.last) ranks.meetings->transport->least(count, values);
    return MSS_OK;
}

/* Leaves in the cuts the running sums of each rank's count. */
static void sum_counts(Ranks ranks, size_t own_count) {
    size_t *cuts = ranks.meetings->cuts, *counts = cuts + rank_count(ranks) + 1;
    for (size_t rank = 0; rank <= rank_count(ranks); rank++) cuts[rank] = rank;
    counts[ranks.own] = own_count;
    ranks.meetings->transport->share(cuts, sizeof *counts, counts);
    for (size_t rank = 0; rank <= ranks.last; rank++) cuts[rank + 1] = cuts[rank] + counts[rank];
}

mss_status ranks_total(Ranks ranks, size_t *count, Error *error) {
    if (!ranks.last) return MSS_OK;
    TRY(ranks_meet(ranks, error));
    sum_counts(ranks, *count);
    *count = ranks.meetings->cuts[rank_count(ranks)];
    return MSS_OK;
}

mss_status ranks_broadcast(Ranks ranks, size_t root, size_t size, void *bytes, Error *error) {
    TRY(ranks_meet(ranks, error));
    if (ranks.last) ranks.meetings->transport->broadcast(root, size, bytes);
    return MSS_OK;
}

mss_status ranks_join(Ranks ranks, Text *bytes, Error *error) {
    size_t total = bytes->length;
    if (bytes->failed) return OUT_OF_MEMORY(error);
    if (!ranks.last) return MSS_OK;
    TRY(ranks_total(ranks, &total, error));
    char *all = total <= INT_MAX ? new_array(total + 1, 1) : NULL;
    mss_status status = all ? ranks_meet(ranks, error) : OUT_OF_MEMORY(error);
    if (status != MSS_OK) {
        free(all);
        return status;
    }
    if (bytes->length) memcpy(all + ranks.meetings->cuts[ranks.own], bytes->data, bytes->length);
    ranks.meetings->transport->share(ranks.meetings->cuts, 1, all);
    free(bytes->data);
    *bytes = (Text){all, total, total + 1, false};
    return MSS_OK;
}

mss_status ranks_swap(Ranks ranks, Parcel sent, Parcel received, Error *error) {
    TRY(ranks_meet(ranks, error));
    if (ranks.last)
        ranks.meetings->transport->swap(sent.rank, sent.count * sizeof(double), sent.numbers,
                                        received.rank, received.count * sizeof(double),
                                        received.numbers);
    return MSS_OK;
}

static size_t busy_ranks(Split split) {
    return size_max(size_min(rank_count(split.ranks), ceil_div(split.count, split.unit)), 1);
}

size_t split_cut(Split split, size_t rank) {
    size_t busy = busy_ranks(split), units = ceil_div(split.count, split.unit);
    return size_min(ceil_div(size_min(rank, busy) * units, busy) * split.unit, split.count);
}

size_t split_owner(Split split, size_t item) {
    if (!split.ranks.last) return 0;
    return item / split.unit * busy_ranks(split) / ceil_div(split.count, split.unit);
}

mss_status split_share(Split split, size_t tables, size_t width, double *items, Error *error) {
    Ranks ranks = split.ranks;
    if (!ranks.last || !width) return MSS_OK;
    if (width > INT_MAX / sizeof *items || split.count > INT_MAX) return OUT_OF_MEMORY(error);
    TRY(ranks_meet(ranks, error));
    for (size_t rank = 0; rank <= rank_count(ranks); rank++)
        ranks.meetings->cuts[rank] = split_cut(split, rank);
    for (size_t table = 0; table < tables; table++)
        ranks.meetings->transport->share(ranks.meetings->cuts, width * sizeof *items,
                                         items + table * split.count * width);
    return MSS_OK;
}
