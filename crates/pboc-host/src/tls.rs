//! TLS settings for the server, its clients and the database.

use std::{fmt::Display, path::Path, sync::Arc};

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::error::{HostError, Result, error};
use crate::files::read_secret;

pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// The certificates of a PEM file, or else the system's.
pub(crate) fn roots(file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>> {
    file.map_or_else(|| Ok(rustls_native_certs::load_native_certs().certs), certificates)
}

pub(crate) fn client(root_file: Option<&Path>) -> Result<ClientConfig> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots(root_file)?);
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().map_err(unusable)?;
    Ok(builder.with_root_certificates(store).with_no_client_auth())
}

pub(crate) fn server(chain: &Path, key: &Path) -> Result<ServerConfig> {
    let chain = certificates(chain)?;
    // The parser's own message may quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(read_secret(key)?.as_bytes()).map_err(|_| {
        error!(Input, "{} holds no PEM private key", "{} 中没有 PEM 私钥", key.display())
    })?;
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().map_err(unusable)?;
    builder.with_no_client_auth().with_single_cert(chain, key).map_err(unusable)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read_secret(path)?.as_bytes()).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        error!(Input, "{} holds no PEM certificate", "{} 中没有 PEM 证书", path.display())
    })
}

fn unusable(cause: impl Display) -> HostError {
    error!(Input, "TLS cannot be set up: {cause}", "无法启用 TLS：{cause}")
}
