//! The CA keys are from ThinDevelop/TssWebServer on GitHub, the working key from zhu244912654 on
//! CSDN, and the settlement from a public test program.

use pboc_core::{Date, Total};
use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::Objects;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{BatchTotals, Details, Network, Tally, WorkingKeys, download};

use crate::bytes;

const KEY_03: &str = "9F0605A0000003339F220103DF05083230313731323331DF060101DF070101DF0281B0B0627DEE87864F9C18\
    C13B9A1F025448BF13C58380C91F4CEBA9F9BCB214FF8414E9B59D6ABA10F941C7331768F47B2127907D857F\
    A39AAF8CE02045DD01619D689EE731C551159BE7EB2D51A372FF56B556E5CB2FDE36E23073A44CA215D6C26C\
    A68847B388E39520E0026E62294B557D6470440CA0AEFC9438C923AEC9B2098D6D3A1AF5E8B1DE36F4B53040\
    109D89B77CAFAF70C26C601ABDF59EEC0FDC8A99089140CD2E817E335175B03B7AA33DDF040103DF031487F0\
    CD7C0E86F38F89A66F8C47071A8B88586F26";
const KEY_08: &str = "9F0605A0000003339F220108DF050420301231DF060101DF070101DF028190B61645EDFD5498FB246444037A\
    0FA18C0F101EBD8EFA54573CE6E6A7FBF63ED21D66340852B0211CF5EEF6A1CD989F66AF21A8EB19DBD8DBC3\
    706D135363A0D683D046304F5A836BC1BC632821AFE7A2F75DA3C50AC74C545A754562204137169663CFCC0B\
    06E67E2109EBA41BC67FF20CC8AC80D7B6EE1A95465B3B2657533EA56D92D539E5064360EA4850FED2D1BFDF\
    040103DF0314EE23B616C95C02652AD18860E48787C079E8E85A";
/// Published without its head.
const SETTLEMENT: &str = "05000020000000C1801200064531323334353637373132333435363738393031323334350062000000000007\
    0070000000000000000000000000000000000000000000000031353600110000000320100003303120";

#[test]
fn published_ca_keys_are_read_and_written_back() {
    for (published, expiry) in
        [(KEY_03, [0x20, 0x17, 0x12, 0x31]), (KEY_08, [0x20, 0x30, 0x12, 0x31])]
    {
        let mut objects = Objects::parse(&bytes(published)).unwrap();
        let authority = download::key_in(&objects).unwrap();
        assert_eq!(
            download::key_expiry(objects.get(download::KEY_EXPIRY).unwrap()),
            Some(Date(expiry))
        );
        if published == KEY_03 {
            assert_eq!(download::key_objects(&authority, Date(expiry)).encode(), bytes(published));
        }
        objects.set(download::KEY_INDEX, [0x04]);
        assert_eq!(download::key_in(&objects), None);
    }
}

#[test]
fn a_published_settlement_has_seven_debits_of_one_fen() {
    let message = Message::parse(&[vec![0; 11], bytes(SETTLEMENT)].concat()).unwrap();
    let details = Details::of(&message);
    assert_eq!((details.batch().get(), details.network()), (3, Some(Network::Settlement)));

    let digits = message.text(48).unwrap();
    let totals = BatchTotals::parse(digits).unwrap();
    assert_eq!(totals.domestic.0.debits, Tally { count: 7, amount: Total::from_fen(7) });
    assert_eq!((totals.domestic.0.credits, totals.foreign), Default::default());
    assert_eq!(totals.encode(), digits);
}

/// The check value was made with `openssl enc`.
#[test]
fn a_published_working_key_opens_with_or_without_its_filler() {
    let master = Key::from_hex(Cipher::TripleDes, "70F2A84CCBC2AE8625CBB0F2C22AB923").unwrap();
    for filler in ["", "0000000000000000"] {
        let open =
            |check| WorkingKeys::open(&bytes(&format!("96D605EA176B7E9E{filler}{check}")), &master);
        assert_eq!(open("0547DB3E").unwrap().expose(), bytes("C24A8FB57AA20123"));
        assert!(open("0547DB3F").is_none());
    }
}
