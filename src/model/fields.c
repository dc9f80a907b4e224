#include "model/fields.h"

#include "base/memory.h"

mss_field field_at(const mss_model *model, size_t k) {
    return model->fields ? model->fields[k] : (mss_field){{model->grid_nodes}, {model->periodic}};
}

size_t field_rank(mss_field field) {
    size_t rank = 0;
    while (rank < MSS_DIRECTIONS && field.shape[rank]) rank++;
    return rank;
}

size_t field_size(mss_field field) {
    size_t size = field.shape[0];
    for (size_t a = 1; a < field_rank(field); a++) size = size_product(size, field.shape[a]);
    return size;
}

size_t fields_size(const mss_model *model) {
    if (!model->fields) return size_product(model->grid_nodes, model->grid_fields);
    size_t size = 0;
    for (size_t k = 0; k < model->grid_fields; k++)
        size += size_min(field_size(model->fields[k]), SIZE_MAX - size);
    return size;
}
