//! The issuer that a command talks to.

use pboc_host::office::Task;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use pboc_host::{ErrorKind, Host, HostError, Remote, RemoteOptions, Token};
use pboc_proto::issuer::Issuer;

use crate::context::{Context, tr};
use crate::report::{Exit, Failure, Result};

const LONGEST_CREDENTIAL_FILE: usize = 4096;
/// How long an offline sale waits for a server, so that it takes under a second if that hangs.
const OFFLINE_BUDGET: Duration = Duration::from_millis(600);

#[derive(Args, Default)]
pub(crate) struct HostArgs {
    /// The issuer's server [default: the home's own scheme]
    #[arg(long, env = "PBOC_HOST", value_name = "URL")]
    host: Option<String>,
    /// The file with this terminal's credential for the server [default: the home's own]
    #[arg(long, env = "PBOC_CREDENTIAL", value_name = "FILE")]
    credential: Option<PathBuf>,
    /// The PEM certificates by which to trust the server [default: the system's]
    #[arg(long, env = "PBOC_HOST_CA", value_name = "FILE")]
    host_ca: Option<PathBuf>,
    /// Allow plain HTTP to a server on another machine
    #[arg(long)]
    plain_http: bool,
}

impl HostArgs {
    /// Whether a server was named.
    pub(crate) fn is_remote(&self) -> bool {
        self.url().is_some()
    }

    /// The named server, or else the home's own scheme.
    pub(crate) fn connect(&self, context: &Context) -> Result<Box<dyn Issuer>> {
        self.connect_within(context, None)
    }

    /// The same, for an offline sale: a server gets only a moment in all.
    pub(crate) fn connect_briefly(&self, context: &Context) -> Result<Box<dyn Issuer>> {
        self.connect_within(context, Some(OFFLINE_BUDGET))
    }

    fn connect_within(
        &self,
        context: &Context,
        budget: Option<Duration>,
    ) -> Result<Box<dyn Issuer>> {
        let issuer = self.open(context, budget)?;
        Ok(match &context.probe {
            Some(probe) => probe.issuer(issuer),
            None => issuer,
        })
    }

    fn open(&self, context: &Context, budget: Option<Duration>) -> Result<Box<dyn Issuer>> {
        Ok(match self.url() {
            Some(url) => Box::new(self.remote(context, url, budget)?),
            None => Box::new(open_host(context)?),
        })
    }

    /// The same two, for the office's tasks.
    pub(crate) fn office(&self, context: &Context) -> Result<Office> {
        Ok(match self.url() {
            Some(url) => Office::Remote(self.remote(context, url, None)?),
            None => Office::Home(open_host(context)?),
        })
    }

    fn remote(&self, context: &Context, url: &str, budget: Option<Duration>) -> Result<Remote> {
        let mut options = RemoteOptions::default();
        (options.roots, options.plain_http) = (self.host_ca.clone(), self.plain_http);
        options.budget = budget;
        Ok(Remote::new(url, self.token(context)?, &options)?)
    }

    fn url(&self) -> Option<&str> {
        self.host.as_deref().filter(|url| !url.is_empty())
    }

    /// The named credential, or else the home's own.
    pub(crate) fn token(&self, context: &Context) -> Result<Token> {
        let path = self.credential.clone().unwrap_or_else(|| credential_path(&context.home));
        let text = pboc_io::read_text(&path, LONGEST_CREDENTIAL_FILE).map_err(|error| {
            Failure::from(error).advise(tr!(
                "A server needs a credential: the operator makes one with `pboc credential issue`.",
                "连接服务器需要凭据：请运营方用 `pboc credential issue` 签发。"
            ))
        })?;
        text.parse().map_err(|error: HostError| Failure::from(error).at(path.display()))
    }
}

/// Where the office's tasks are carried out.
pub(crate) enum Office {
    Home(Host),
    Remote(Remote),
}

impl Office {
    pub(crate) fn perform<T: Task>(&self, task: &T) -> Result<T::Answer> {
        Ok(match self {
            Self::Home(host) => host.perform(task),
            Self::Remote(remote) => remote.perform(task),
        }?)
    }
}

/// Where a home keeps its terminal's credential.
pub(crate) fn credential_path(home: &Path) -> PathBuf {
    home.join("terminal.credential")
}

/// The home's own scheme.
pub(crate) fn open_host(context: &Context) -> Result<Host> {
    if !Host::exists(&context.home) && credential_path(&context.home).exists() {
        let home = context.home.display();
        return Err(Failure::input(tr!(
            "{home} holds a terminal and no scheme: give --host URL, use `pboc clear --export FILE`, or work in the scheme's home",
            "{home} 中只有终端而没有系统：请加 --host URL、使用 `pboc clear --export FILE`，或在系统主目录中操作"
        )));
    }
    let host = Host::open(&context.home)?;
    crate::clock::follow_host(&context.home, &host)?;
    Ok(host)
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
