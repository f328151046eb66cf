//! The card's memory as bytes: `PBOCCARD`, a two-byte version, CBOR, then the CRC-32 of all that.

use alloc::{string::String, vec::Vec};

use pboc_core::{Explain, Lang, explained_error, say};
use zeroize::Zeroizing;

use crate::Card;
use crate::memory::Memory;

const MAGIC: &[u8; 8] = b"PBOCCARD";
const VERSION: u16 = 1;

/// No image is longer.
pub const MAX_IMAGE_LEN: usize = 2 << 20;

impl Card {
    /// Everything that survives a loss of power, keys and PINs included.
    pub fn to_image(&self) -> Zeroizing<Vec<u8>> {
        // Room for a usual card at once, so that growing leaves no copy of its keys behind.
        let mut image = Zeroizing::new(Vec::with_capacity(16 * 1024));
        image.extend_from_slice(MAGIC);
        image.extend_from_slice(&VERSION.to_be_bytes());
        // Writing to a Vec cannot fail, and every stored type has a CBOR form.
        let _ = ciborium::into_writer(&self.memory, &mut *image);
        let checksum = crc32fast::hash(&image);
        image.extend_from_slice(&checksum.to_be_bytes());
        image
    }

    /// The card that [`Card::to_image`] saved, just after a reset.
    pub fn from_image(image: &[u8]) -> Result<Self, ImageError> {
        let versioned = image.strip_prefix(MAGIC).filter(|_| image.len() <= MAX_IMAGE_LEN);
        let (&version, rest) = versioned
            .ok_or(ImageError::NotAnImage)?
            .split_first_chunk()
            .ok_or(ImageError::Damaged)?;
        let (body, &checksum) = rest.split_last_chunk().ok_or(ImageError::Damaged)?;
        let intact =
            crc32fast::hash(&image[..image.len() - checksum.len()]).to_be_bytes() == checksum;
        match u16::from_be_bytes(version) {
            VERSION if intact => {}
            version if version > VERSION => return Err(ImageError::Newer { version }),
            _ => return Err(ImageError::Damaged),
        }
        // The checksum is right, so what cannot be read was written so: a setting of a later release.
        let memory: Memory = ciborium::from_reader(body).map_err(|_| ImageError::UnknownContent)?;
        if !memory.is_consistent() {
            return Err(ImageError::Damaged);
        }
        Ok(Self::with_memory(memory))
    }
}

/// Why bytes were not taken as a card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageError {
    NotAnImage,
    Damaged,
    Newer {
        version: u16,
    },
    /// It is whole, and holds something that this version does not know.
    UnknownContent,
}

impl Explain for ImageError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NotAnImage => say!(lang, "not a card image", "不是卡片镜像"),
            Self::Damaged => say!(
                lang,
                "the card image is damaged: its checksum or content is wrong",
                "卡片镜像已损坏：校验和或内容有误"
            ),
            Self::UnknownContent => say!(
                lang,
                "the card image holds something that this pboc does not know: upgrade pboc",
                "卡片镜像含有本程序无法识别的内容，请升级 pboc"
            ),
            Self::Newer { version } => say!(
                lang,
                "the card image has format version {version}, newer than this pboc's {VERSION}: upgrade pboc",
                "卡片镜像的格式版本为 {version}，高于本程序的 {VERSION}，请升级 pboc"
            ),
        }
    }
}

explained_error!(ImageError);
