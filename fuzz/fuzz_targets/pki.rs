//! Certificates, certificate requests and private keys, as DER or PEM.

#![no_main]

use pboc_fuzz::{explained, reached};
use pboc_iterm::pki::{Certificate, Request, Role, Trust, private_key_from_file};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    explained(Request::from_file(input));
    explained(private_key_from_file(input));
    for root in &explained(Certificate::all_in_file(input)).unwrap_or_default() {
        explained(Trust { root, second: None }.check(root, Role::Root, None));
    }
    if let Some(certificate) = explained(Certificate::from_file(input)) {
        reached("a certificate");
        let again = Certificate::from_file(certificate.to_pem().as_bytes()).unwrap();
        assert_eq!(again.der(), certificate.der());
    }
});
