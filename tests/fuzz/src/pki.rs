//! Files of certificates, keys and CRLs, and all that is done with what they hold.

use std::sync::{Arc, LazyLock};

use base64::prelude::*;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, CidrSubnet,
    CrlDistributionPoint, CrlIssuingDistributionPoint, CrlScope, DnType, GeneralSubtree, IsCa, KeyIdMethod,
    KeyPair, NameConstraints, PublicKeyData, RevocationReason, RevokedCertParams, SanType, date_time_ymd,
};
use serde_json::json;
use wb_pki::crl::Crl;
use wb_pki::tls::{self, Identity};
use wb_pki::{Anchors, CertificateDer, Chain, File, PublicKey, certificate};
use wb_protocol::mdvm::KeySet;

use crate::NOW;

/// A root with name constraints, a leaf with its key, and a CRL, in DER.
pub(crate) struct Pki {
    pub(crate) root: CertificateDer<'static>,
    pub(crate) leaf: CertificateDer<'static>,
    pub(crate) key: PublicKey,
    private_key: Vec<u8>,
    crl: Vec<u8>,
}

pub(crate) static PKI: LazyLock<Pki> = LazyLock::new(|| make().expect("certificates can be made"));

pub(crate) fn run(input: &[u8]) {
    let mut anchors = Anchors::default();
    let mut file = File::new(input);
    let _ = (
        anchors.trust(&mut file, NOW),
        anchors.add_crls(&mut file, NOW),
        file.private_key(),
        file.diagnostics(),
    );
    let _ = (KeySet::read(input), wb_pki::request::key_of(input), tls::roots(&mut File::new(input)));
    // As a CA above our leaf, and as a chain below our CA.
    let _ = anchors.verify(std::slice::from_ref(&PKI.leaf), NOW);
    anchors.trust(&mut File::new(&PKI.root), NOW).expect("it is a certificate");
    if let Ok(x5c) = File::new(input).certificates() {
        assert_eq!(File::new(certificate::to_pem(&x5c)).certificates().as_ref(), Ok(&x5c));
        let _ = (certificate::names(&x5c[0]), Identity::new(&x5c, &mut File::new(input)));
        let _ = (Chain::read_towards(&anchors, &mut File::new(input), NOW), anchors.verify(&x5c, NOW));
    }
    if let Ok(path) = anchors.verify(std::slice::from_ref(&PKI.leaf), NOW)
        && let Ok(crl) = Crl::read(input).map(Arc::new)
    {
        for revocable in &path.revocable {
            let source = anchors.crl_source(revocable, NOW);
            let _ = source.accept_base(&crl, NOW).and_then(|base| source.accept_delta(&crl, &base, NOW));
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let Pki { root, leaf, key, private_key, crl } = &*PKI;
    let indefinite = |tag: u8, parts: &[&[u8]]| [&[tag, 0x80], &parts.concat()[..], &[0, 0]].concat();
    let members = [indefinite(0xA0, &[leaf, root]), indefinite(0xA1, &[crl])];
    let signed_data = indefinite(0x30, &[&[2, 1, 1, 0x31, 0, 0x30, 0], &members[0], &members[1]]);
    let signed_data_oid = [6, 9, 0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 1, 7, 2];
    let pkcs7 = indefinite(0x30, &[&signed_data_oid, &indefinite(0xA0, &[&signed_data])]);
    let trusted =
        BASE64_STANDARD.encode([&root[..], &[0x30, 8, 0xA0, 6, 6, 4, 0x55, 0x1D, 0x25, 0]].concat());
    let pem = certificate::to_pem(&[leaf.clone(), root.clone()]);
    vec![
        pem.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        pem.into(),
        format!("-----BEGIN TRUSTED CERTIFICATE----- {trusted} -----END TRUSTED CERTIFICATE-----").into(),
        json!({"keys": [key]}).to_string().into(),
        [&leaf[..], root, private_key].concat(),
        key.to_spki(),
        root.to_vec(),
        crl.clone(),
        pkcs7,
    ]
}

fn make() -> anyhow::Result<Pki> {
    let mut root = CertificateParams::default();
    let key = || KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256);
    let mut leaf = CertificateParams::new(["example.org".into(), "10.0.0.1".into()])?;
    let point = CrlDistributionPoint { uris: vec!["http://example.org/crl".into()] };
    leaf.subject_alt_names.push(SanType::Rfc822Name("a@example.org".try_into()?));
    leaf.crl_distribution_points = vec![point.clone()];
    leaf.use_authority_key_identifier_extension = true;
    root.is_ca = IsCa::Ca(BasicConstraints::Constrained(1));
    root.distinguished_name.push(DnType::CommonName, "root");
    root.name_constraints = Some(NameConstraints {
        permitted_subtrees: vec![
            GeneralSubtree::DnsName("example.org".into()),
            GeneralSubtree::Rfc822Name("example.org".into()),
        ],
        excluded_subtrees: vec![GeneralSubtree::IpAddress(CidrSubnet::from_v4_prefix([10, 1, 0, 0], 16))],
    });
    let root = CertifiedIssuer::self_signed(root, key()?)?;
    let key = key()?;
    let this_update = date_time_ymd(2027, 1, 1);
    let next_update = date_time_ymd(2027, 2, 1);
    let crl = CertificateRevocationListParams {
        this_update,
        next_update,
        crl_number: 1.into(),
        issuing_distribution_point: Some(CrlIssuingDistributionPoint {
            distribution_point: point,
            scope: Some(CrlScope::UserCertsOnly),
        }),
        revoked_certs: vec![RevokedCertParams {
            serial_number: 1.into(),
            revocation_time: this_update,
            reason_code: Some(RevocationReason::KeyCompromise),
            invalidity_date: None,
        }],
        key_identifier_method: KeyIdMethod::Sha256,
    };
    Ok(Pki {
        leaf: leaf.signed_by(&key, &root)?.into(),
        crl: crl.signed_by(&root)?.der().to_vec(),
        root: root.der().clone(),
        key: PublicKey::from_point(key.der_bytes())?,
        private_key: key.serialize_der(),
    })
}
