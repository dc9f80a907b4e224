#include "base/collect.h"

#include <stdio.h>

#include "base/memory.h"

enum { LONGEST_PATH = 256, LARGEST_PIECE = 1 << 18 };

/* The leader's request for a piece of an entry. An empty one is the last. */
typedef struct {
    size_t holder, total, first, count;
    char path[LONGEST_PATH];
} PieceRequest;

/* An entry that the leader lacks. Its texts or its integers follow it in the catalogue. */
typedef struct {
    size_t holder, size;
    EntryKind kind;
    Shape shape;
    char path[LONGEST_PATH];
} ListedEntry;

/* Where the items of a fetched entry are. */
typedef struct {
    Ranks ranks;
    Split split;
    const Entry *spread; /* the leader's own part; NULL if one rank holds it all */
    PieceRequest request;
} RemoteEntry;

/* Cuts the request down to what its first item's holder has. */
static void find_holder(const RemoteEntry *remote, PieceRequest *request) {
    Spread spread = remote->spread->spread;
    size_t segment = request->first / spread.items % spread.count;
    request->holder = split_owner(remote->split, size_min(segment, remote->split.count - 1));
    size_t end = split_cut(remote->split, request->holder + 1);
    if (end == remote->split.count) end = spread.count;
    for (size_t rank = 0; spread.cuts && spread.cuts[rank] <= segment; rank++)
        request->holder = rank, end = spread.cuts[rank + 1];
    request->count =
        size_min(request->count, (end - segment) * spread.items - request->first % spread.items);
}

static mss_status fetch(void *context, size_t first, size_t count, double *to, Error *error) {
    const RemoteEntry *remote = context;
    PieceRequest request = remote->request;
    for (size_t done = 0; done < count; done += request.count) {
        request.first = first + done;
        request.count = size_min(count - done, LARGEST_PIECE);
        if (remote->spread) find_holder(remote, &request);
        if (request.holder == remote->ranks.own) {
            TRY(entry_read(remote->spread, request.first, request.count, to + done, error));
            continue;
        }
        TRY(ranks_broadcast(remote->ranks, 0, sizeof request, &request, error));
        TRY(ranks_swap(remote->ranks, (Parcel){0},
                       (Parcel){request.holder, request.count, to + done}, error));
    }
    return MSS_OK;
}

static mss_status serve(Ranks ranks, const Record *record, Error *error) {
    SCOPED double *piece = new_doubles(LARGEST_PIECE, 1);
    if (!piece) return OUT_OF_MEMORY(error);
    for (PieceRequest request = {0};;) {
        TRY(ranks_broadcast(ranks, 0, sizeof request, &request, error));
        if (!request.count) return MSS_OK;
        Parcel parcel = {0, request.holder == ranks.own ? request.count : 0, piece};
        const Entry *entry = parcel.count ? record_find(record, request.path) : NULL;
        if (parcel.count && (!entry || shape_count(entry->shape) != request.total))
            return FAIL(error, MSS_FAILED, "the ranks disagree on %s, so it cannot be written",
                        request.path);
        if (entry) TRY(entry_read(entry, request.first, request.count, piece, error));
        TRY(ranks_swap(ranks, parcel, (Parcel){0}, error));
    }
}

static void list_entry(const Entry *entry, size_t holder, Text *catalogue) {
    ListedEntry listing = {holder, 0, entry->kind, entry->shape, {0}};
    if (entry->kind == ENTRY_INTEGERS) listing.size = shape_count(entry->shape) * sizeof(double);
    for (size_t i = 0; i < entry->texts.count; i++)
        listing.size += strlen(entry->texts.items[i]) + 1;
    catalogue->failed |= snprintf(listing.path, LONGEST_PATH, "%s", entry->path) >= LONGEST_PATH;
    text_append(catalogue, (const char *)&listing, sizeof listing);
    if (entry->kind == ENTRY_INTEGERS)
        text_append(catalogue, (const char *)entry->numbers, listing.size);
    for (size_t i = 0; i < entry->texts.count; i++)
        text_append(catalogue, entry->texts.items[i], strlen(entry->texts.items[i]) + 1);
}

static void add_remote(Record *whole, const char *path, Shape shape, RemoteEntry *remote) {
    remote->request.total = shape_count(shape);
    whole->failed |= snprintf(remote->request.path, LONGEST_PATH, "%s", path) >= LONGEST_PATH;
    record_view_fetched(whole, path, shape, (Fetcher){fetch, remote});
}

static void add_listed(Record *whole, const ListedEntry *listing, const char *bytes,
                       RemoteEntry *remote) {
    if (listing->kind == ENTRY_INTEGERS) {
        double *numbers = record_new(whole, listing->path, ENTRY_INTEGERS, listing->shape);
        if (numbers) memcpy(numbers, bytes, listing->size);
    } else if (listing->kind != ENTRY_TEXTS) {
        remote->request.holder = listing->holder;
        add_remote(whole, listing->path, listing->shape, remote);
    } else if (!listing->shape.axes) {
        record_text(whole, listing->path, bytes);
    } else {
        TextList texts = {0};
        for (size_t at = 0; at < listing->size; at += strlen(bytes + at) + 1)
            list_add(&texts, "%s", bytes + at);
        record_list(whole, listing->path, &texts);
    }
}

/* remotes has room for every entry and every listing. */
static void make_whole(const Record *record, const Text *catalogue, RemoteEntry blank,
                       RemoteEntry *remotes, Record *whole) {
    record_include(whole, "/", record, "/", false);
    for (const Entry *entry = record->entries; entry < record->entries + record->count; entry++) {
        if (!entry->spread.by_segments || !blank.split.ranks.last) continue;
        *remotes = blank;
        remotes->spread = entry;
        add_remote(whole, entry->path, entry->shape, remotes++);
    }
    ListedEntry listing;
    for (size_t at = 0; at < catalogue->length; at += sizeof listing + listing.size) {
        memcpy(&listing, catalogue->data + at, sizeof listing);
        *remotes = blank;
        add_listed(whole, &listing, catalogue->data + at + sizeof listing, remotes++);
    }
}

static mss_status lead(RemoteEntry blank, const Record *record, const Text *catalogue,
                       RecordUser *use, void *context, Error *error) {
    SCOPED RemoteEntry *remotes =
        new_array(record->count + catalogue->length / sizeof(ListedEntry), sizeof blank);
    if (!remotes) return OUT_OF_MEMORY(error);
    SCOPED_BY(record_free) Record whole = {0};
    make_whole(record, catalogue, blank, remotes, &whole);
    TRY(use(context, &whole, error));
    return ranks_broadcast(blank.ranks, 0, sizeof(PieceRequest), &(PieceRequest){0}, error);
}

mss_status use_whole_record(Ranks ranks, Split split, const Record *record, const char *own,
                            RecordUser *use, void *context, Error *error) {
    if (!ranks.last) return use(context, record, error);
    Text catalogue = {.failed = record->failed};
    for (size_t i = 0; !leads(ranks) && i < record->count; i++)
        if (strncmp(record->entries[i].path, own, strlen(own)) == 0)
            list_entry(&record->entries[i], ranks.own, &catalogue);
    mss_status status = ranks_join(ranks, &catalogue, error);
    if (status == MSS_OK)
        status = leads(ranks) ? lead((RemoteEntry){.ranks = ranks, .split = split}, record,
                                     &catalogue, use, context, error)
                              : serve(ranks, record, error);
    free(catalogue.data);
    return ranks_settle(ranks, IN_STAGE, status, error);
}
