//! The range of keys that start with a prefix.

use std::borrow::Borrow;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

mod sealed {
    /// A string or bytes.
    pub trait Text: Ord + ToOwned + 'static {
        /// The least text that is greater than all that start with this one.
        fn successor(&self) -> Option<Self::Owned>;
    }

    pub trait Sealed {
        /// What the keys must borrow as.
        type Text: Text + ?Sized;

        fn text(&self) -> &Self::Text;
    }
}

use sealed::{Sealed, Text};

impl Text for [u8] {
    fn successor(&self) -> Option<Vec<u8>> {
        let at = self.iter().rposition(|&byte| byte < u8::MAX)?;
        Some([&self[..at], &[self[at] + 1]].concat())
    }
}

impl Text for str {
    fn successor(&self) -> Option<String> {
        let mut rest = self.trim_end_matches(char::MAX).chars();
        // A range of characters steps over the surrogates.
        let next = (rest.next_back()?..=char::MAX).nth(1)?;
        Some(rest.chain([next]).collect())
    }
}

/// What [`TreeMap::prefix`](crate::TreeMap::prefix) takes: a string or bytes, owned or not. The keys must
/// borrow as `str` or `[u8]` to match. It is sealed.
pub trait Prefix: Sealed {}

macro_rules! prefixes {
    ($([$($parameters:tt)*] $type:ty => $text:ty, |$own:ident| $borrow:expr;)*) => {$(
        impl<$($parameters)*> Prefix for $type {}

        impl<$($parameters)*> Sealed for $type {
            type Text = $text;

            fn text(&self) -> &$text {
                let $own = self;
                $borrow
            }
        }
    )*};
}

prefixes! {
    [] str => str, |text| text;
    [] String => str, |text| text;
    [] [u8] => [u8], |bytes| bytes;
    [] Vec<u8> => [u8], |bytes| bytes;
    [const N: usize] [u8; N] => [u8], |bytes| bytes;
    [P: Prefix + ?Sized] &P => P::Text, |prefix| P::text(prefix);
    [P: Prefix + ?Sized] Box<P> => P::Text, |prefix| P::text(prefix);
    [P: Prefix + ?Sized] Arc<P> => P::Text, |prefix| P::text(prefix);
}

pub(crate) struct Prefixed<T: Text + ?Sized> {
    first: T::Owned,
    beyond: Option<T::Owned>,
}

impl<T: Text + ?Sized> Prefixed<T> {
    pub(crate) fn new(prefix: &T) -> Self {
        Self { first: prefix.to_owned(), beyond: prefix.successor() }
    }
}

impl<T: Text + ?Sized> RangeBounds<T> for Prefixed<T> {
    fn start_bound(&self) -> Bound<&T> {
        Bound::Included(self.first.borrow())
    }

    fn end_bound(&self) -> Bound<&T> {
        self.beyond.as_ref().map_or(Bound::Unbounded, |beyond| Bound::Excluded(beyond.borrow()))
    }
}
