//! The contenders. A new one is a file in `algorithms`, and an entry here.

use txmedley::pool::Pool;

use crate::algorithms::{Hardware, Pavlovic, PavlovicHtm, Pcas, Phytm, Pooled, Sugiura, Wang};
use crate::contender::Kind;
use crate::files::{map_temporary, temporary};

/// A baseline whose size and state follow from the shape, and from any further argument.
macro_rules! baseline {
    ($id:literal, $name:literal, $algorithm:ty $(, $more:ident)?) => {
        Kind::new($id, $name, |shape, dir, mode| {
            $(let $more = <$algorithm>::$more(shape);)?
            let memory = map_temporary(dir, <$algorithm>::bytes(shape $(, $more)?), mode)?;
            Ok(Box::new(<$algorithm>::open(memory, shape $(, $more)?)))
        })
    };
}

/// The pool is first. Never inlined, so that the algorithms are compiled in this crate and with its profile.
#[inline(never)]
pub fn all() -> Vec<Kind> {
    vec![
        Kind::new("pool", "txmedley", |shape, dir, mode| {
            let pool =
                Pool::builder().flush_mode(mode).open_or_create(&temporary(dir)?, Pooled::bytes(shape))?;
            Ok(Box::new(Pooled::open(pool, shape)?))
        }),
        baseline!("wang", "Wang", Wang<false>, batches),
        baseline!("wang-batched", "Wang, batched flushes", Wang<true>, batches),
        baseline!("pcas", "Wang PCAS", Pcas).one_word(),
        baseline!("sugiura-dirty-flags", "Sugiura, dirty flags", Sugiura<true>).blocking(),
        baseline!("sugiura", "Sugiura", Sugiura<false>).blocking(),
        baseline!("pavlovic", "Pavlovic", Pavlovic).blocking(),
    ]
}

/// The algorithms that run on emulated HTM. Never inlined, as `all`.
#[inline(never)]
pub fn emulated() -> Vec<Kind> {
    macro_rules! emulated {
        ($id:literal, $name:literal, $algorithm:ty) => {
            Kind::new($id, $name, |shape, dir, mode| {
                let memory = map_temporary(dir, <$algorithm>::bytes(shape), mode)?;
                Ok(Box::new(<$algorithm>::open(memory, shape, Hardware::default().into())))
            })
        };
    }
    vec![
        emulated!("phytm-emulated", "PHyTM (emulated HTM)", Phytm),
        emulated!("pavlovic-htm-emulated", "Pavlovic (emulated HTM)", PavlovicHtm),
    ]
}
