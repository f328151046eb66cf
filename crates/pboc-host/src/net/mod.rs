//! The host on a network: the HTTP API and its client, and the ports for POS terminals and relays.

mod api;
mod limiter;
mod listener;
mod metrics;
mod pos;
mod relay;
mod remote;
mod routes;
mod server;

pub use pos::PosServer;
pub use relay::{CentreServer, relay};
pub use remote::{Remote, RemoteOptions};
pub use server::{Server, ServerOptions};
