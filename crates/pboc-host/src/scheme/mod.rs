//! The handle on one scheme: its ledger, its keys, its home and its clock.
//!
//! Each room above this one adds its own methods to [`Host`].

mod custody;
mod home;

use std::fmt;
use std::sync::{Arc, Mutex};

use custody::Custody;
pub(crate) use home::{Home, KEY_FILE};
use pboc_core::DateTime;

use crate::keys::Keys;
use crate::store::Store;

/// One scheme's issuer. Its calls block, and return once their effect is durable.
///
/// Clones share their keys and connections, and serve any number of threads. Several processes may
/// open one scheme at once.
#[derive(Clone)]
pub struct Host {
    shared: Arc<Shared>,
    clock: Arc<dyn Fn() -> DateTime + Send + Sync>,
}

struct Shared {
    store: Store,
    home: Option<Home>,
    custody: Mutex<Custody>,
}

impl Host {
    pub(crate) fn over(store: Store, home: Option<Home>, keys: Keys) -> Self {
        let shared = Shared { store, home, custody: Mutex::new(keys.into()) };
        Self { shared: shared.into(), clock: Arc::new(pboc_io::now) }
    }

    /// Replaces the system's local time.
    #[must_use]
    pub fn with_clock(self, clock: impl Fn() -> DateTime + Send + Sync + 'static) -> Self {
        Self { clock: Arc::new(clock), ..self }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.shared.store
    }

    /// `None` for a scheme in memory.
    pub(crate) fn home(&self) -> Option<&Home> {
        self.shared.home.as_ref()
    }

    pub(crate) fn now(&self) -> DateTime {
        (self.clock)()
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}
