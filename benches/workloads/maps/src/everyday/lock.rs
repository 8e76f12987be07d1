//! Either of parking_lot's locks, so that each work's baseline is written once.

use parking_lot::{Mutex, RwLock};

use bench_harness::System;

pub trait Lock<T>: System + Sync {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R;
    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R;
}

impl<T: Send> Lock<T> for Mutex<T> {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.lock())
    }

    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R {
        write(&mut self.lock())
    }
}

impl<T: Send + Sync> Lock<T> for RwLock<T> {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.read())
    }

    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R {
        write(&mut self.write())
    }
}
