//! The handle on one scheme: its ledger, its keys, its home and its clock.
//!
//! Each room above this one adds its own methods to [`Host`].

mod custody;
mod home;
mod zone;

use std::fmt;
use std::sync::{Arc, Mutex};

use custody::Custody;
pub(crate) use home::{Home, KEY_FILE};
use pboc_core::DateTime;
use pboc_io::TimeZone;
use zone::KnownZone;

use crate::keys::Keys;
use crate::store::Store;

/// One scheme's issuer. Its calls block, and return once their effect is durable.
///
/// Clones share their keys and connections, and serve any number of threads. Several processes may
/// open one scheme at once.
#[derive(Clone)]
pub struct Host {
    shared: Arc<Shared>,
    /// In place of the system's clock.
    clock: Option<Arc<dyn Fn() -> DateTime + Send + Sync>>,
}

struct Shared {
    store: Store,
    home: Option<Home>,
    custody: Mutex<Custody>,
    zone: Mutex<KnownZone>,
}

impl Host {
    pub(crate) fn over(store: Store, home: Option<Home>, keys: Keys) -> Self {
        let zone = Mutex::new(TimeZone::system().into());
        let shared = Shared { store, home, custody: Mutex::new(keys.into()), zone };
        Self { shared: shared.into(), clock: None }
    }

    /// Replaces the system's clock. It gives the time in the scheme's zone.
    #[must_use]
    pub fn with_clock(self, clock: impl Fn() -> DateTime + Send + Sync + 'static) -> Self {
        Self { clock: Some(Arc::new(clock)), ..self }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.shared.store
    }

    /// `None` for a scheme in memory.
    pub(crate) fn home(&self) -> Option<&Home> {
        self.shared.home.as_ref()
    }

    pub(crate) fn now(&self) -> DateTime {
        match &self.clock {
            Some(clock) => clock(),
            None => self.time_zone().now(),
        }
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}
