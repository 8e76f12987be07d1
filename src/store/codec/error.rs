//! The error that serde's traits pass along.

use std::fmt::Display;

use serde::de::{Expected, Unexpected};

use super::MAX_DEPTH;

/// Why a value could not be encoded or decoded. One word wide, as it is in every result on the hot path.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct CodecError(Box<Cause>);

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("it takes at least {bytes} bytes")]
    TooLarge { bytes: usize },
    #[error("invalid type: {found}, expected {expected}")]
    InvalidType { found: String, expected: String },
    #[error("{0}")]
    Other(String),
}

impl CodecError {
    #[cold]
    pub fn new(message: impl Display) -> Self {
        Self(Box::new(Cause::Other(message.to_string())))
    }

    #[cold]
    pub fn too_large(bytes: usize) -> Self {
        Self(Box::new(Cause::TooLarge { bytes }))
    }

    #[cold]
    pub fn too_deep() -> Self {
        Self::new(format_args!("it nests more than {MAX_DEPTH} levels deep"))
    }

    #[inline]
    pub fn cause(&self) -> &Cause {
        &self.0
    }
}

impl serde::ser::Error for CodecError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for CodecError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    #[cold]
    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self(Box::new(Cause::InvalidType { found: found.to_string(), expected: expected.to_string() }))
    }
}
