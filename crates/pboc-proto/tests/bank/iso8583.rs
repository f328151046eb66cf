//! The sign-in messages are from yangyongzhen/Easy8583Ans on GitHub, the DES keys from zhu244912654
//! on CSDN, the SM4 example from jianshu.io, and the rest from public source files.

use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::iso8583::{Message, MessageError, mac};

use crate::bytes;

const SIGN_IN: &str = "600501000061310031110808000020000000C000160000013939393939393036303031343330313730313139\
        3939390011000000000030002553657175656E6365204E6F31323330363039393939393930360003303031";
const SIGNED_IN: &str = "60000001386131003111080810003800010AC000145002112213010720080008550032323133303134393133\
        3239303039393939393930363030313433303137303131393939390011000005190030004046F161A743497B\
        32EAC760DF5EA57DF5900ECCE3977731A7EA402DDF0000000000000000CFF1592A";
/// Published without its head and its MAC, which are zeros here.
const PURCHASE: &str = "00000000000000000000000200702406C020C09A111362280001000010000000000000000001000034301005\
        1000010012346228000100001D30102010000000000000393430313730303133303133323831343831363030\
        3032313536ED8677B84EF5C989260000000000000001459F2608F879A548590795E39F2701809F1013070001\
        03A00002010A010000050931BEB54E529F3704B9B7D4D79F360202FE950500800460009A031507219C01009F\
        02060000000000015F2A02015682027D009F1A0201569F03060000000000009F330360E1C89F34030203009F\
        3501229F1E0838333230494343008408A0000003330101019F090200209F4104000000030014220000260006\
        010000000000000000";
const REVERSAL: &str = "600006000060310032007204007024068002C082111962121420000000000120000000000000000111001176\
        2912051000000030363130303030313437383031303030393439303030303031313536004095050880047000\
        9F1E0838383434373034369F101307010103A02010010A0100000500004707A18D0014220000010006014543\
        454234394139";

#[test]
fn real_messages_are_read_and_written_back() {
    let [sign_in, signed_in, purchase, reversal] =
        [SIGN_IN, SIGNED_IN, PURCHASE, REVERSAL].map(|text| {
            let (bytes, message) = (bytes(text), Message::parse(&bytes(text)).unwrap());
            assert_eq!(message.encode().as_ref(), Ok(&bytes));
            assert!((0..bytes.len()).all(|cut| Message::parse(&bytes[..cut]).is_err()));
            assert_eq!(Message::parse(&[&bytes[..], &[0]].concat()), Err(MessageError::TooLong));
            message
        });
    assert_eq!((sign_in.kind, sign_in.text(60)), (0x0800, Some("00000000003")));
    assert_eq!((signed_in.text(39), signed_in.get(62).unwrap().len()), (Some("00"), 40));
    let fields = [2, 4, 22, 23].map(|field| purchase.text(field).unwrap());
    assert_eq!(fields, ["6228000100001", "000000000001", "051", "001"]);
    assert_eq!((reversal.text(39), reversal.text(64)), (Some("06"), Some("ECEB49A9")));
}

#[test]
fn published_macs() {
    let master = Key::from_hex(Cipher::TripleDes, "70F2A84CCBC2AE8625CBB0F2C22AB923").unwrap();
    let clear = master.decrypt(&bytes("96D605EA176B7E9E")).unwrap();
    assert_eq!(*clear, bytes("C24A8FB57AA20123"));
    let key = Key::new(Cipher::TripleDes, &clear).unwrap();
    assert_eq!(&mac(&key, &bytes("4D08F434464FE7BF")), b"8A9E91B8");

    // This source stops at the input of the last encryption.
    let key = Key::from_hex(Cipher::Sm4, "12345678901234567890123456789012").unwrap();
    let last = key.encrypt(&bytes("80099284C3CDD3FC9C538043F43B1E85")).unwrap();
    let data = b"6000112018111411003020170930101010120171025000755000000005553";
    assert_eq!(mac(&key, data), pboc_core::Hex(&last[..4]).to_string().as_bytes());
}
