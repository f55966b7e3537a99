//! The forms in which certificates are handed out.

use base64::prelude::*;
use rustls_pki_types::CertificateDer;
use x509_parser::prelude::FromDer;

use super::{CertificateError, parse};
use crate::text;

/// The certificates in a file: PEM in any encoding and with any text around it, DER, or PKCS #7.
pub fn read(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, CertificateError> {
    let mut certificates = Vec::new();
    for block in x509_blocks(file, &["CERTIFICATE", "PKCS7"])? {
        for der in pkcs7_certificates(&block).map_or_else(|| vec![&block[..]], split_der) {
            let certificate = CertificateDer::from(der.to_vec());
            parse(&certificate)?;
            if !certificates.contains(&certificate) {
                certificates.push(certificate);
            }
        }
    }
    if certificates.is_empty() { Err(CertificateError::None("certificate")) } else { Ok(certificates) }
}

/// Certificates in PEM.
pub fn to_pem(certificates: &[CertificateDer<'_>]) -> String {
    let block = |der: &CertificateDer| {
        let lines: Vec<_> = der.chunks(48).map(|line| BASE64_STANDARD.encode(line)).collect();
        format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n"))
    };
    certificates.iter().map(block).collect()
}

/// The DER of each PEM block with one of the `labels`, or the file itself if it is DER.
pub(super) fn x509_blocks(file: &[u8], labels: &[&str]) -> Result<Vec<Vec<u8>>, CertificateError> {
    if let [0x30, 0x80..=0x84, ..] = file {
        return Ok(split_der(file).into_iter().map(<[u8]>::to_vec).collect());
    }
    // The text around the blocks may be in any code page.
    let text = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file).replace('\r', "\n"));
    let mut blocks = Vec::new();
    for section in text.split("-----BEGIN ").skip(1) {
        let Some((label, rest)) = section.split_once("-----").filter(|(label, _)| labels.contains(label))
        else {
            continue;
        };
        let cut_off = || CertificateError::Damaged(format!("a {label} block has no end"));
        let body = String::from_iter(rest.split_once("-----END ").ok_or_else(cut_off)?.0.split_whitespace());
        let der = BASE64_STANDARD.decode(body);
        blocks.push(der.map_err(|_| CertificateError::Damaged(format!("a {label} block is not base64")))?);
    }
    Ok(blocks)
}

/// Splits DER values that follow each other. What cannot be split stays whole, for its parser to refuse.
fn split_der(mut bytes: &[u8]) -> Vec<&[u8]> {
    let mut values = Vec::new();
    while !bytes.trim_ascii().is_empty() {
        let rest = x509_parser::asn1_rs::Any::from_der(bytes).map_or(&[][..], |(rest, _)| rest);
        values.push(&bytes[..bytes.len() - rest.len()]);
        bytes = rest;
    }
    values
}

/// The `certificates` field of a PKCS #7 SignedData (RFC 2315 §9.1), the `.p7b` that many CAs hand out.
fn pkcs7_certificates(der: &[u8]) -> Option<&[u8]> {
    fn content(value: &[u8]) -> Option<&[u8]> {
        x509_parser::asn1_rs::Any::from_der(value).ok().map(|(_, any)| any.data)
    }
    fn context_zero(sequence: &[u8]) -> Option<&[u8]> {
        content(split_der(content(sequence)?).into_iter().find(|field| field[0] == 0xA0)?)
    }
    context_zero(context_zero(der)?)
}
