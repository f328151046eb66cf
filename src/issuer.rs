//! The issuer that a command talks to.

use clap::Args;
use pboc_host::{ErrorKind, Host, HostError};
use pboc_proto::issuer::Issuer;

use crate::context::Context;
use crate::report::{Exit, Failure, Result};

#[derive(Args, Default)]
pub(crate) struct HostArgs {}

impl HostArgs {
    /// Whether a server was named.
    pub(crate) fn is_remote(&self) -> bool {
        false
    }

    /// The named server, or else the home's own scheme.
    pub(crate) fn connect(&self, context: &Context) -> Result<Box<dyn Issuer>> {
        Ok(Box::new(open_host(context)?))
    }
}

/// The home's own scheme.
pub(crate) fn open_host(context: &Context) -> Result<Host> {
    Ok(Host::open(&context.home)?)
}

impl From<HostError> for Failure {
    fn from(error: HostError) -> Self {
        let exit = match error.kind() {
            ErrorKind::Declined(_) => Exit::Declined,
            ErrorKind::Input => Exit::BadInput,
            _ => Exit::Fault,
        };
        Self::of(exit, &error)
    }
}
