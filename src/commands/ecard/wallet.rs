//! `pboc wallet`: the issuer's changes to the wallets on a card.

use clap::{Args, Subcommand};
use pboc_core::{Amount, Date};
use pboc_host::{Host, Wallet};
use pboc_proto::Limit;
use pboc_proto::ecard::{EnterpriseId, NewWallet, SubApplication, Unit, WalletId, WalletRecord};
use pboc_terminal::ecard::{Ecard, WalletSetup, WalletState};
use pboc_terminal::personalise::Particulars;
use pboc_terminal::{Decline, Error, Party};

use crate::args::typed;
use crate::context::{Context, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::open_host;
use crate::report::{Exit, Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Give a card another wallet, of its own enterprise or of another
    Add(Add),
    /// Stop every transaction of a wallet
    Lock(Place),
    /// Allow a wallet's transactions again
    Unlock(Place),
    /// Set a wallet's last valid day
    Renew {
        #[command(flatten)]
        place: Place,
        /// The last valid day
        #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
        expiry: Date,
    },
}

#[derive(Args)]
pub(crate) struct Place {
    /// The wallet's index
    #[arg(value_parser = super::index)]
    index: SubApplication,
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// Whose wallet [default: the card's own enterprise]
    #[arg(long, value_name = "ID", value_parser = super::enterprise)]
    enterprise: Option<EnterpriseId>,
}

#[derive(Args)]
pub(crate) struct Add {
    #[command(flatten)]
    place: Place,
    /// The holder's id in that enterprise
    #[arg(long, value_name = "ID")]
    employee_id: String,
    /// The holder's serial number in that enterprise
    #[arg(long, value_name = "N", default_value_t = 0)]
    employee_serial: u32,
    /// Count uses, not money
    #[arg(long)]
    uses: bool,
    /// The overdraw limit, in yuan
    #[arg(long, value_name = "AMOUNT", default_value = "0", conflicts_with = "uses", value_parser = typed::<Amount>)]
    limit: Amount,
    /// The last valid day [default: the card's]
    #[arg(long, value_name = "DATE", value_parser = typed::<Date>)]
    expiry: Option<Date>,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let (Self::Add(Add { place, .. })
        | Self::Lock(place)
        | Self::Unlock(place)
        | Self::Renew { place, .. }) = &self;
        let (host, mut card) =
            (open_host(context)?, Slot::open(context, &place.card, Party::Card)?);
        let mut ecard = Ecard::open(&mut card)?;
        let data = ecard.issuer_data();
        let id = WalletId {
            enterprise: place.enterprise.unwrap_or(EnterpriseId::of_issuer(data.issuer)),
            sub_application: place.index,
        };
        let record = match &self {
            Self::Add(add) => add.create(&host, &mut ecard, id)?,
            change => {
                let mut record = ecard.wallet(id)?;
                match change {
                    Self::Renew { expiry, .. } => record.expiry = *expiry,
                    _ => record.lock = matches!(change, Self::Lock(_)).into(),
                }
                ecard.update_wallet(&host.card_master(data.serial)?, &record).map(|()| record)?
            }
        };
        let (wallet, balance) = (WalletState::from(&record), Some(ecard.balance(id)?));
        let line = super::wallet_line(&wallet, balance);
        Ok(Report::new(super::wallet_json(&wallet, balance), line.trim_start()))
    }
}

/// A card has one set of type codes for all its wallets, and only its own enterprise tells which.
fn ensure_same_codes(host: &Host, own: EnterpriseId, other: EnterpriseId) -> Result<()> {
    let Some(own) = host.enterprises()?.into_iter().find(|known| known.id == own) else {
        return Ok(());
    };
    let (codes, wanted) = (own.type_codes, host.type_codes(other)?);
    if codes == wanted {
        return Ok(());
    }
    Err(Failure::input(tr!(
        "the card has the type codes {codes}, and enterprise {other} has {wanted}",
        "卡片的交易类型标识为 {codes}，而企业 {other} 的为 {wanted}"
    )))
}

impl Add {
    fn create(&self, host: &Host, ecard: &mut Ecard<'_>, id: WalletId) -> Result<WalletRecord> {
        let data = ecard.issuer_data();
        ensure_same_codes(host, EnterpriseId::of_issuer(data.issuer), id.enterprise)?;
        let mut holder = Particulars::card(data.serial, data.start);
        (holder.employee_id, holder.employee_serial) =
            (self.employee_id.trim().into(), self.employee_serial);
        let new = WalletRecord {
            enterprise: id.enterprise,
            employee: holder.employee().map_err(|error| Failure::of(Exit::BadInput, &error))?,
            sub_application: id.sub_application,
            expiry: self.expiry.unwrap_or(data.expiry),
            wallet_type: if self.uses { Unit::Uses } else { Unit::Fen }.wallet_type(),
            lock: 0,
            custom: [0; 64],
        };
        // A run that was cut short may have left the wallet without its keys.
        match ecard.wallet(id) {
            Ok(old) if old != new => {
                return Err(Failure::input(tr!(
                    "the card has wallet {id} already",
                    "卡上已有钱包 {id}"
                )));
            }
            Ok(_) | Err(Error::Declined(Decline::NoWallet)) => {}
            Err(error) => return Err(error.into()),
        }
        let limit = Limit::try_from(self.limit).map_err(Failure::input)?;
        let setup =
            WalletSetup::new(NewWallet { record: new, limit }, data.serial, &mut host.clone())?;
        let master = host.card_master(data.serial)?;
        host.unregister_wallet(data.serial, id)?;
        host.register_wallet(&Wallet::new(data.serial, setup.wallet(), setup.key_version()))?;
        Ok(ecard.create_wallet(&master, &setup).map(|()| new)?)
    }
}
