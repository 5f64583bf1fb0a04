use hkdf::Hkdf;
use serde_json::Value;
use sha2::Sha256;

use super::*;
use crate::text::unhex;

/// The cases of a Wycheproof file, or none if the data is not on this machine.
fn wycheproof(name: &str) -> Option<Vec<Value>> {
    let Some(folder) = std::env::var_os("TREESEAL_TEST_DATA") else {
        eprintln!("skipped: TREESEAL_TEST_DATA is not set");
        return None;
    };
    let file = std::fs::read(std::path::Path::new(&folder).join("vectors").join(name)).unwrap();
    let file: Value = serde_json::from_slice(&file).unwrap();
    let groups = file["testGroups"].as_array().unwrap();
    Some(groups.iter().flat_map(|group| group["tests"].as_array().unwrap().clone()).collect())
}

fn field(case: &Value, name: &str) -> Vec<u8> {
    case[name].as_str().unwrap().as_bytes().chunks(2).map(|pair| unhex::<1>(pair).unwrap()[0]).collect()
}

#[test]
fn both_ciphers_pass_wycheproof() {
    let Some(cases) = wycheproof("chacha20_poly1305_test.json") else { return };
    let mut checked = 0;
    for case in &cases {
        let (Ok(nonce), Ok(tag)) = (field(case, "iv").try_into(), field(case, "tag").try_into()) else { continue };
        let key = Key::filled(|key| field(case, "key").try_into().map(|bytes| *key = bytes)).unwrap();
        let (aad, valid) = (field(case, "aad"), case["result"] == "valid");
        for (seal, open) in [reference::seal, active::seal].into_iter().zip([reference::open, active::open]) {
            let mut buffer = field(case, "ct");
            assert_eq!(open(&key, &nonce, &aad, &mut buffer, &tag), valid, "{case}");
            if valid {
                assert_eq!(buffer, field(case, "msg"));
                assert_eq!(seal(&key, &nonce, &aad, &mut buffer), tag);
                assert_eq!(buffer, field(case, "ct"));
            }
        }
        checked += 1;
    }
    assert!(checked > 300, "only {checked} cases ran");
}

#[test]
fn hkdf_passes_wycheproof() {
    let Some(cases) = wycheproof("hkdf_sha256_test.json") else { return };
    assert!(cases.len() > 80);
    for case in &cases {
        let mut okm = vec![0; case["size"].as_u64().unwrap() as usize];
        let hkdf = Hkdf::<Sha256>::new(Some(&field(case, "salt")), &field(case, "ikm"));
        let matches = hkdf.expand(&field(case, "info"), &mut okm).is_ok() && okm == field(case, "okm");
        assert_eq!(matches, case["result"] == "valid", "{case}");
    }
}

#[test]
fn the_active_cipher_agrees_with_the_reference() {
    let key = Key::random().unwrap();
    for len in (0..600).chain([4095, 65_536, 131_076]) {
        let message: Vec<u8> = (0..len).map(|at| (at * 7) as u8).collect();
        let mut sealed = [&message[..], &[0; TAG_LEN]].concat();
        seal_in_place(&key, &[0; 12], &mut sealed);
        assert_eq!(sealed, seal_once(&key, &message));
        assert_eq!(open_in_place(&key, &[1; 12], &mut sealed.clone()), None);
        assert_eq!(open_in_place(&key, &[0; 12], &mut sealed), Some(&message[..]));
    }
}
