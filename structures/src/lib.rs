//! Five published nonblocking structures, made transactional.
