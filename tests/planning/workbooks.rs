//! `.xlsx` and `.ods` workbooks, sound and hostile.

use std::io::{Cursor, Write};

use treeseal::planning::Import;
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use crate::support::{grants, options};

fn zip(parts: &[(String, String)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn escaped(cell: &str) -> String {
    cell.replace('&', "&amp;").replace('<', "&lt;")
}

/// A workbook of sheets, each given by its name and XML. Style 1 is struck out, and style 2 indented.
pub fn xlsx(sheets: &[(&str, String)]) -> Vec<u8> {
    const KIND: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut list, mut links, mut parts) = (String::new(), String::new(), Vec::new());
    for (id, (name, xml)) in sheets.iter().enumerate() {
        list += &format!(r#"<sheet name="{name}" r:id="s{id}"/>"#);
        links += &format!(r#"<Relationship Id="s{id}" Type="{KIND}/worksheet" Target="worksheets/{id}.xml"/>"#);
        parts.push((format!("xl/worksheets/{id}.xml"), format!("<worksheet>{xml}</worksheet>")));
    }
    let top = format!(r#"<Relationship Id="w" Type="{KIND}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<styleSheet><fonts><font/><font><strike/></font></fonts><cellXfs><xf fontId="0"/><xf fontId="1"/>
        <xf fontId="0"><alignment indent="1"/></xf></cellXfs></styleSheet>"#;
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{top}</Relationships>")),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{KIND}"><sheets>{list}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zip(&parts)
}

pub fn xlsx_rows(rows: &[Vec<String>]) -> String {
    let cell =
        |cell: &String| format!(r#"<c t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>"#, escaped(cell));
    let rows = rows.iter().map(|row| format!("<row>{}</row>", row.iter().map(cell).collect::<String>()));
    format!("<sheetData>{}</sheetData>", rows.collect::<String>())
}

pub fn ods(sheets: &[(&str, String)]) -> Vec<u8> {
    let tables = sheets.iter().map(|(name, xml)| format!(r#"<table:table table:name="{name}">{xml}</table:table>"#));
    zip(&[
        ("mimetype".into(), "application/vnd.oasis.opendocument.spreadsheet".into()),
        ("META-INF/manifest.xml".into(), "<manifest:manifest/>".into()),
        ("content.xml".into(), format!("<office:body>{}</office:body>", tables.collect::<String>())),
    ])
}

fn ods_cell(attributes: &str, text: &str) -> String {
    if text.is_empty() {
        return format!("<table:table-cell {attributes}/>");
    }
    format!(r#"<table:table-cell {attributes} office:value-type="string"><text:p>{text}</text:p></table:table-cell>"#)
}

fn ods_row(attributes: &str, cells: &str) -> String {
    format!("<table:table-row {attributes}>{cells}</table:table-row>")
}

pub fn ods_rows(rows: &[Vec<String>]) -> String {
    let cells = |row: &Vec<String>| row.iter().map(|cell| ods_cell("", &escaped(cell))).collect::<String>();
    rows.iter().map(|row| ods_row("", &cells(row))).collect()
}

fn rows(text: &str) -> Vec<Vec<String>> {
    text.lines().map(|line| line.split(',').map(String::from).collect()).collect()
}

fn load(bytes: &[u8], words: &str) -> treeseal::Result<Import> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Import::load_with(&file, &options(words))
}

/// What the workbook grants, or the error with its hint.
fn import(bytes: &[u8], words: &str) -> String {
    load(bytes, words).map_or_else(|error| format!("{error:?}"), |import| grants(&import.policy))
}

fn refused(bytes: &[u8], cause: &str) {
    let said = import(bytes, "");
    assert!(said.starts_with("Policy: ") && said.contains(cause), "{said}");
}

fn in_both_formats(sheets: &[(&str, &str)]) -> [Vec<u8>; 2] {
    let each =
        |xml: fn(&[Vec<String>]) -> String| Vec::from_iter(sheets.iter().map(|(name, text)| (*name, xml(&rows(text)))));
    [xlsx(&each(xlsx_rows)), ods(&each(ods_rows))]
}

#[test]
fn every_sheet_is_accounted_for() {
    let (access, groups) = (("Access", "group,path\nStaff,a"), ("Groups", "person,group\nann,Staff"));
    for book in in_both_formats(&[("About", "Kept by IT"), access, groups, ("Empty", "")]) {
        assert_eq!(import(&book, ""), "a: ann");
    }
    for book in in_both_formats(&[access, groups, ("2019", "person,path\nbob,a")]) {
        refused(&book, "several sheets grant access");
        assert_eq!(import(&book, "sheet=access sheet=Groups"), "a: ann");
        assert!(import(&book, "sheet=Acces").starts_with("Usage: --sheet: there is no sheet"));
    }
    for book in in_both_formats(&[access, groups, ("Revoked", "ann")]) {
        refused(&book, "--sheet");
    }
}

#[test]
fn a_group_on_a_sheet_that_is_left_out_is_not_taken_for_a_person() {
    let access = ("Access", "folder,user,permission\na,Accounts,read\na,bob,read\na,Temps,deny");
    for book in in_both_formats(&[access, ("Groups", "group,members\nAccounts,ann\nTemps,bob")]) {
        let said = import(&book, "sheet=Access");
        assert!(said.contains("\"Accounts\" is a group on the sheet \"Groups\", which is left out"), "{said}");
        assert_eq!(import(&book, "sheet=Access sheet=Groups"), "a: ann");
    }
}

#[test]
fn a_fault_on_a_sheet_that_is_left_out_hides_no_group() {
    let access = ("Access", xlsx_rows(&rows("folder,user,permission\na,bob,read\na,Temps,deny")));
    let groups = xlsx_rows(&rows("group,members\nTemps,bob"));
    let struck = groups.replace(r#"<c t="#, r#"<c s="1" t="#);
    let formula = groups.replace("</sheetData>", "<row><c><f>1=1</f></c></row></sheetData>");
    let broken = ("Old", "<sheetData><row><c r='?'/></row></sheetData>".to_owned());
    for book in [
        xlsx(&[access.clone(), ("Groups", struck)]),
        xlsx(&[access.clone(), ("Groups", formula)]),
        xlsx(&[access.clone(), broken.clone(), ("Groups", groups)]),
    ] {
        let said = import(&book, "sheet=Access");
        assert!(said.contains("\"Temps\" is a group on the sheet \"Groups\""), "{said}");
    }
    let notes = load(&xlsx(&[access, broken]), "sheet=Access").unwrap().notes;
    assert!(notes.iter().any(|note| note.contains("\"Old\"") && note.contains("groups")), "{notes:?}");
}

#[test]
fn merged_cells_hold_their_value_throughout() {
    let table = rows("Who reads what,\npath,person\nfinance,alice\n,bob");
    let merges = r#"<mergeCells><mergeCell ref="A1:B1"/><mergeCell ref="A3:A4"/></mergeCells>"#;
    assert_eq!(import(&xlsx(&[("S", xlsx_rows(&table) + merges)]), ""), "finance: alice, bob");
    refused(&xlsx(&[("S", xlsx_rows(&table))]), "sheet \"S\", row 4: a path is missing");

    let sheet = [
        ods_row(r#"table:number-rows-repeated="3""#, &ods_cell(r#"table:number-columns-repeated="1024""#, "")),
        ods_rows(&rows("path,ann,bob")),
        ods_row("", &(ods_cell(r#"table:number-rows-spanned="2""#, "a") + &ods_cell("", "x"))),
        ods_row("", &format!("<table:covered-table-cell/>{}{}", ods_cell("", ""), ods_cell("", "x"))),
        ods_row("", &(ods_cell("", "b") + &ods_cell(r#"table:number-columns-repeated="2""#, "x"))),
        ods_row(r#"table:number-rows-repeated="1048000""#, &ods_cell(r#"table:number-columns-repeated="16384""#, "")),
    ];
    assert_eq!(import(&ods(&[("S", sheet.concat())]), ""), "a: ann, bob | b: ann, bob");
}

#[test]
fn what_only_the_look_of_a_cell_says_is_not_passed_over() {
    let sheet = xlsx_rows(&rows("path,person,deny\na,ann,no\nb,bob,no"));
    let styled = |style: u8| {
        let cell = r#"t="inlineStr"><is><t xml:space="preserve">b<"#;
        xlsx(&[("S", sheet.replace(cell, &format!(r#"s="{style}" {cell}"#)))])
    };
    refused(&styled(1), "row 3: \"b\" is struck out");
    refused(&styled(2), "\"b\" is indented");
    let formula = sheet.replacen(r#"t="inlineStr"><is><t xml:space="preserve">no</t></is>"#, "><f>1=1</f>", 1);
    refused(&xlsx(&[("S", formula)]), "a formula has no saved value");
    let struck = r#"<style:text-properties style:text-line-through-style="solid"/>"#;
    refused(&ods(&[("S", ods_rows(&rows("ann,a")) + struck)]), "struck out");
}

#[test]
fn a_small_file_cannot_stand_for_a_vast_one() {
    let far = |at: String| format!(r#"<c r="{at}"><v>1</v></c>"#);
    let sheet = |cells: String| xlsx(&[("S", format!("<sheetData><row>{cells}</row></sheetData>"))]);
    refused(&sheet((1..300).map(|row| far(format!("XFD{row}"))).collect()), "4000000 cells");
    refused(&sheet(far("A1".into()) + &far("XFD1048576".into())), "hint");
    let long = vec![vec!["a".into(), "b".repeat(100_000)]];
    let merged = xlsx_rows(&long) + r#"<mergeCells><mergeCell ref="B1:XFD1048576"/></mergeCells>"#;
    refused(&xlsx(&[("S", merged)]), "64 MiB of text");
    let fonts = format!("<font name='{}'/>{}", "n".repeat(100_000), "<xf/>".repeat(10_000));
    refused(&zip(&[("xl/workbook.xml".into(), String::new()), ("xl/styles.xml".into(), fonts)]), "cell styles");

    let (down, across) = (r#"table:number-rows-repeated="1000000""#, r#"table:number-columns-repeated="16000""#);
    for (sheet, limit) in [
        (ods_row(down, &ods_cell(across, "x")), "limit"),
        (ods_row(down, "") + &ods_row("", &(ods_cell(across, "") + &ods_cell("", "x"))), "4000000 cells"),
        (ods_row("", &(ods_cell(across, "") + &ods_cell("", ""))).repeat(300), "4000000 cells"),
        (ods_row(down, &ods_cell("", &"x".repeat(100))), "64 MiB of text"),
        (ods_row(down, &ods_cell("", r#"<text:s text:c="30000"/>"#)), "64 MiB of text"),
    ] {
        refused(&ods(&[("S", sheet)]), limit);
    }
}

#[test]
fn a_decompression_bomb_is_stopped() {
    let mut one = ZipWriter::new(Cursor::new(Vec::new()));
    one.start_file("part", SimpleFileOptions::default().compression_level(Some(1))).unwrap();
    one.write_all(&vec![b' '; 1 << 20]).unwrap();
    (0..128).for_each(|copy| one.deep_copy_file("part", &format!("copy{copy}")).unwrap());
    refused(&one.finish().unwrap().into_inner(), "128 MiB when unpacked");
}

#[test]
fn a_damaged_workbook_is_an_error() {
    refused(&zip(&[("word/document.xml".into(), String::new())]), "not an .xlsx or .ods workbook");
    for book in in_both_formats(&[("S", "person,path\nann,a")]) {
        refused(&book[..book.len() / 2], "cannot read the workbook");
        for at in (0..book.len()).step_by(13) {
            let mut damaged = book.clone();
            damaged[at] ^= 0x15;
            let said = import(&damaged, "");
            assert!(said == "a: ann" || said.starts_with("Policy: "), "{said}");
        }
    }
}
