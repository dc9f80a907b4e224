/* What the names in an expression stand for. */
#ifndef MSS_EQUATIONS_MEANING_MEANING_H
#define MSS_EQUATIONS_MEANING_MEANING_H

#include "equations/indices/elements.h"
#include "equations/meaning/parser.h"

/* A name, with the subscripts that it has. */
mss_status meaning_of_element(const Scope *scope, Place place, Element *element, NodeId *value);

mss_status meaning_of_size(const Scope *scope, Place place, Token index, NodeId *value);

/* random() and normal(), each of which stands for new numbers. */
bool is_noise(Token name);
mss_status meaning_of_noise(const Scope *scope, Place place, Token name, NodeId *value);

/* The operation for a name that stands before a '('. */
mss_status meaning_of_call(const Scope *scope, Place place, Token name, Op *op);

/* Whether a '(' after this name starts a time. meaning_of_past then turns the name's *value into
 * the one at that time. */
bool has_past(const Scope *scope, Place place, Token name);
mss_status meaning_of_past(const Scope *scope, Place place, Token name, NodeId time, NodeId *value);

#endif
