//! CDA between our card and the kernel (EMV Book 2, 6.6, and Book 4, 6.3.2).

use pboc_proto::bank::certificates::Invalid;
use pboc_proto::bank::{Capabilities, Cvr, Iad, Objects, Tvr, tags};
use pboc_proto::issuer::Doubt;
use pboc_terminal::Resolution;
use pboc_terminal::bank::Refusal;

use super::card::{OPTIONS, SELECT};
use super::*;

const CDA: &[&str] = &["authentication = 'cda'"];
const PAY: Order = Order::PayCash(Amount::from_fen(500));
const SIGNED_TC: &str = "80AE50";
const SIGNED_ARQC: &str = "80AE90";

/// Each way to spoil an answer, with what is then wrong.
const FORGERIES: [(Meddling, Invalid); 5] = [
    (Meddling::Flip(tags::DYNAMIC_SIGNATURE), Invalid::Signature(tags::DYNAMIC_SIGNATURE)),
    (Meddling::Flip(tags::CID), Invalid::Signature(tags::DYNAMIC_SIGNATURE)),
    (Meddling::Flip(tags::IAD), Invalid::TransactionHash),
    (Meddling::Flip(tags::ATC), Invalid::TransactionHash),
    (Meddling::FlipCommand, Invalid::TransactionHash),
];

fn purchase(settings: Settings) -> Kernel {
    let mut kernel = Kernel::new(settings, Transaction::Purchase, NOW, &mut SeededRandom::new(1));
    kernel.set_amount(fen(500));
    kernel
}

fn not_authentic(why: Invalid) -> Outcome {
    Outcome::Declined(Decline::Bank(Refusal::NotAuthentic(why)))
}

impl Bank {
    fn meddled(&mut self, order: Order, start: &str, meddling: Meddling) -> Outcome {
        self.at_till(|terminal, card| insert(terminal, &mut Meddler(card, start, meddling), order))
    }

    /// The tags of the answer to a first GENERATE AC with this P1.
    fn tags_of_answer(&mut self, p1: &str) -> Vec<u32> {
        self.statuses(&[SELECT, OPTIONS]);
        let answer =
            hex::decode(&self.send(&format!("80AE{p1}0034{}", "00".repeat(0x34)))).unwrap();
        let objects = Objects::parse(answer.strip_suffix(&[0x90, 0x00]).unwrap()).unwrap();
        objects.iter().map(|object| object.tag.0).collect()
    }
}

#[test]
fn the_card_signs_all_but_an_aac_and_only_if_its_aip_says_so() {
    let mut bank = Bank::loaded(CDA, Cipher::TripleDes);
    assert_eq!(bank.tags_of_answer("90"), [0x9F27, 0x9F36, 0x9F4B, 0x9F10]);
    assert_eq!(bank.tags_of_answer("10"), [0x80]);
    assert_eq!(bank.tags_of_answer("80"), [0x80]);

    let first = |p1: &str| format!("80AE{p1}0034{}", "00".repeat(0x34));
    let second = |p1: &str| format!("80AE{p1}0022{}", "00".repeat(0x22));
    let steps =
        [SELECT, OPTIONS, &first("90"), &first("A0"), &first("80"), &second("50"), &second("40")];
    assert_eq!(Bank::new().statuses(&steps), "9000 9000 6985 6A86 9000 6985 9000");
}

#[test]
fn the_kernel_takes_cda_before_dda_if_it_has_it() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(CDA, cipher);
        for (has_cda, unsent) in [(true, "0088"), (false, SIGNED_TC)] {
            let mut settings = settings();
            settings.capabilities.set(Capabilities::CDA, has_cda);
            let mut kernel = purchase(settings);
            let end =
                conclude(&mut kernel, &mut Meddler(&mut bank.card, unsent, Meddling::CutBefore));
            assert_eq!((end.result, kernel.authenticity()), (Ok(()), Some(Ok(()))));
            assert_eq!(format!("{} {}", kernel.tvr(), kernel.tsi()), "0000000000 E800");
            assert_eq!(kernel.get(tags::DYNAMIC_NUMBER), kernel.get(tags::ATC));
        }
    }
}

/// As the internet terminal is set (JR/T 0025.16, 9.4).
#[test]
fn a_terminal_without_offline_authentication_loads_a_cda_card() {
    let mut bank = Bank::loaded(CDA, Cipher::TripleDes);
    let (mut kernel, request) = bank.request(Transaction::Load, 100);
    let answer = bank.host.authorise_bank(&request).unwrap();
    assert_eq!(bank.complete(&mut kernel, Some(answer)).result, Ok(()));
    assert_eq!((kernel.authenticity(), cash(&mut bank.card)), (None, fen(3100)));
}

#[test]
fn a_tc_that_fails_is_declined_and_its_money_is_a_doubt() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(CDA, cipher);
        for (meddling, why) in FORGERIES {
            let mut kernel = purchase(settings());
            let end = conclude(&mut kernel, &mut Meddler(&mut bank.card, SIGNED_TC, meddling));
            assert_eq!((end.result, end.in_doubt), (Err(Refusal::NotAuthentic(why).into()), true));
            assert_eq!((kernel.tvr(), kernel.get(tags::CRYPTOGRAM)), (Tvr::CDA_FAILED, None));
        }
        let mut bank = Bank::loaded(CDA, cipher);
        assert!(matches!(bank.meddled(PAY, SIGNED_TC, FORGERIES[0].0), Outcome::Alarm(_)));
        assert_eq!(bank.cleared(), (2500, [7000, 3000, 0, 1]));
    }
}

#[test]
fn an_arqc_that_fails_never_reaches_the_issuer_and_ends_in_an_aac() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(CDA, cipher);
        for (meddling, why) in FORGERIES {
            let outcome = bank.meddled(Order::PayAccount(fen(500)), SIGNED_ARQC, meddling);
            assert_eq!(outcome, not_authentic(why));
        }
        assert_eq!(bank.cleared(), (3000, [7000, 3000, 0, 0]));
        // A card notes that only when it gives an AAC with the failure in the TVR.
        let (_, request) = bank.request(Transaction::Balance, 0);
        assert!(Iad::of(&request.data).unwrap().cvr.has(Cvr::LAST_DDA_FAILED));
    }
}

#[test]
fn a_second_answer_that_fails_is_reversed() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(CDA, cipher);
        for (meddling, why) in FORGERIES {
            for order in [Order::PayAccount(fen(500)), Order::Load(fen(500))] {
                assert_eq!(bank.meddled(order, SIGNED_TC, meddling), not_authentic(why));
            }
        }
        assert_eq!(bank.cleared(), (3000, [7000, 3000, 0, 0]));
    }
}

#[test]
fn a_wrong_certificate_is_declined_before_the_card_pays() {
    let mut bank = Bank::loaded(CDA, Cipher::TripleDes);
    let outcome = bank.meddled(PAY, "00B2", Meddling::Flip(tags::CARD_CERTIFICATE));
    assert_eq!(outcome, not_authentic(Invalid::Signature(tags::CARD_CERTIFICATE)));
    assert_eq!(bank.cleared(), (3000, [7000, 3000, 0, 0]));
}

#[test]
fn a_torn_tc_counts_as_paid_only_with_its_signature() {
    for cipher in Cipher::ALL {
        let mut bank = Bank::loaded(CDA, cipher);
        bank.tear_insert(PAY, SIGNED_TC, Meddling::CutAfter);
        assert_eq!(bank.recover(), Resolution::Done);
        assert_eq!(bank.cleared(), (2500, [7000, 2500, 0, 0]));

        bank.tear_insert(PAY, SIGNED_TC, Meddling::CutAfter);
        assert!(matches!(bank.meddled(PAY, "805A", FORGERIES[0].0), Outcome::Alarm(_)));
        assert_eq!(bank.cleared(), (2000, [7000, 2500, 0, 1]));
    }
    let mut bank = Bank::loaded(&[CDA[0], "chip.proof = 'tc'"], Cipher::TripleDes);
    bank.tear_insert(PAY, SIGNED_TC, Meddling::CutAfter);
    assert_eq!(bank.recover(), Resolution::Exception(Doubt::WrongProof));
}
