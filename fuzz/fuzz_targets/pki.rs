//! Certificates and certificate requests, as DER or PEM.

#![no_main]

use pboc_fuzz::{explained, reached};
use pboc_iterm::pki::{Certificate, Request};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    explained(Request::from_file(input));
    if let Some(certificate) = explained(Certificate::from_file(input)) {
        reached("a certificate");
        let again = Certificate::from_file(certificate.to_pem().as_bytes()).unwrap();
        assert_eq!(again.der(), certificate.der());
    }
});
