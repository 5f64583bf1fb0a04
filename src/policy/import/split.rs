//! Finds the tables in a sheet, one below another or side by side.

use super::{
    access,
    block::Block,
    clutter::{is_comment, refuse_data_as_title, refuse_denials, skip_comments, skip_title, skip_total},
    headings::{Heading, heading},
    options::ImportOptions,
    sheet::{Origin, Row},
};
use crate::{Result, policy::names::fold};

/// How many rows may come before the first header.
const PREAMBLE: usize = 10;
/// Rows times columns of one table, which bounds the time that its columns take to judge.
const MAX_AREA: usize = 1 << 27;
const MAX_SIDE_BY_SIDE: usize = 64;

pub(super) fn tables<'a>(
    origin: &'a Origin,
    mut rows: Vec<Row>,
    options: &ImportOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<Block<'a>>> {
    // A table need not start in a sheet's first column.
    let offset = rows.iter().map(Row::margin).min().unwrap_or(0);
    rows.iter_mut().for_each(|row| *row = row.split_off(offset));

    let Some(start) = first_table(&rows, options) else { return Ok(Vec::new()) };
    let mut body = rows.split_off(start);
    let header = if is_bare_list(&body, options) { Row::new(body[0].line, [""]) } else { body.remove(0) };
    let first = Block { origin, header, rows: Vec::new(), offset };
    for title in &rows {
        refuse_data_as_title(title, &body, origin)?;
        skip_title(title, origin, notes)?;
    }

    let mut tables = Vec::new();
    for mut block in one_below_another(first, body, notes)? {
        if block.width().saturating_mul(block.rows.len()) > MAX_AREA {
            let message = format!("the table has more than the limit of {MAX_AREA} cells");
            return Err(block.start().error(message, "list folders rather than files, or split the table"));
        }
        skip_comments(&mut block, notes);
        skip_total(&mut block, notes);
        tables.extend(side_by_side(block));
    }
    Ok(tables)
}

/// The first row that is no title.
fn first_table(rows: &[Row], options: &ImportOptions) -> Option<usize> {
    let top = 0..rows.len().min(PREAMBLE);
    let is_sure = |&at: &usize| {
        let row = &rows[at];
        is_list_header(row) || starts_grid(row, rows.get(at + 1)) || (row.len() > 1 && options.names_a_key_in(row))
    };
    let is_widest_yet = |at: usize| rows[..at].iter().all(|title| title.len() < rows[at].len());
    let is_likely = |&at: &usize| has_corner(&rows[at]) && is_widest_yet(at);
    let may_be = |at: &usize| rows[*at].len() > 1 && (!is_comment(&rows[*at]) || is_numbered_header(&rows[*at]));
    let start = top.clone().find(is_sure).or_else(|| top.clone().find(is_likely)).or_else(|| top.clone().find(may_be));
    start.or_else(|| rows.iter().position(|row| !is_comment(row)))
}

/// Whether `cells` head two of people, groups and paths.
fn is_list_header(cells: &[String]) -> bool {
    let headings: Vec<Heading> = cells.iter().filter_map(|cell| heading(cell)).collect();
    let has = |test: fn(Heading) -> bool| headings.iter().copied().any(test);
    let has_people = has(Heading::is_people) || has(|heading| matches!(heading, Heading::Right(_)));
    let has_two_groups = has(|heading| heading == Heading::Group) && has(|heading| heading == Heading::MemberOf);
    let kinds = [has_people, has(Heading::is_group), has(Heading::may_be_path)];
    has_two_groups || kinds.into_iter().filter(|&has| has).count() >= 2
}

fn is_key(cell: &str) -> bool {
    heading(cell).is_some_and(|heading| heading.is_people() || heading.is_group() || heading.is_path())
}

/// As `#,path,alice,bob`.
fn is_numbered_header(row: &Row) -> bool {
    row.cell(0) == "#" && is_key(row.cell(1))
}

fn has_corner(row: &Row) -> bool {
    row.len() > 1 && (row[0].is_empty() || is_key(&row[0]))
}

/// Whether `row` has a heading and then names, above a row of marks.
fn starts_grid(row: &Row, next: Option<&Row>) -> bool {
    let has_marks = |next: &Row| next.len() > 1 && next[1..].iter().all(|cell| access::parse(cell).is_some());
    row.len() > 1 && is_key(&row[0]) && !row[1..].iter().any(|cell| is_filled_mark(cell)) && next.is_some_and(has_marks)
}

fn is_filled_mark(cell: &str) -> bool {
    !cell.is_empty() && access::is_no_name(cell)
}

fn is_bare_list(rows: &[Row], options: &ImportOptions) -> bool {
    let first = &rows[0];
    if is_list_header(first) && first.filled().any(is_key) || options.names_a_key_in(first) {
        return false;
    }
    if !options.person_columns.is_empty() || !options.path_columns.is_empty() {
        let names_both = !options.person_columns.is_empty() && !options.path_columns.is_empty();
        return names_both && !first.filled().any(is_key);
    }
    let has_marks = rows.len() > 1 && rows[1..].iter().all(|row| access::parse(row.cell(1)).is_some());
    first.len() <= 2 && !(has_corner(first) && (has_marks || starts_grid(first, rows.get(1))))
}

fn one_below_another<'a>(first: Block<'a>, rows: Vec<Row>, notes: &mut Vec<String>) -> Result<Vec<Block<'a>>> {
    let (origin, offset) = (first.origin, first.offset);
    let mut done = Vec::new();
    let mut last_line = first.header.line;
    // Whether the latest row stood below a blank one.
    let mut last_after_gap = false;
    let mut block = first;
    let mut rows = rows.into_iter().peekable();
    while let Some(row) = rows.next() {
        let after_gap = row.line > last_line + 1;
        let may_follow_title = last_after_gap && !after_gap && block.rows.last().is_some_and(may_be_title);
        (last_line, last_after_gap) = (row.line, after_gap);
        if is_repeat(&row, &block.header) {
            if let Some(title) = block.rows.last().filter(|row| may_be_title(row)) {
                refuse_denials(title, origin)?;
            }
        } else if starts_table(&row, rows.peek(), &block.header, after_gap || may_follow_title) {
            if let Some(title) = block.rows.pop_if(|_| may_follow_title) {
                skip_title(&title, origin, notes)?;
            }
            done.push(block);
            block = Block { origin, header: row, rows: Vec::new(), offset };
        } else {
            if row.len() == 1 && (row[0].contains('=') || row[0].ends_with(':')) {
                refuse_denials(&row, origin)?;
            }
            block.rows.push(row);
        }
    }
    done.push(block);
    Ok(done)
}

fn is_repeat(row: &Row, header: &Row) -> bool {
    row.len() == header.len() && row.iter().zip(header.iter()).all(|(one, other)| fold(one) == fold(other))
}

fn may_be_title(row: &Row) -> bool {
    row.len() == 1 && !row[0].contains(['/', '\\'])
}

/// Whether `row` is the header of another table than that under `header`.
fn starts_table(row: &Row, next: Option<&Row>, header: &Row, after_gap: bool) -> bool {
    if row.len() < 2 || !row.filled().next().is_some_and(is_key) {
        return false;
    }
    let has_only_headings = row.filled().all(|cell| heading(cell).is_some());
    if after_gap {
        let heads_people = heading(&row[0]).is_some_and(|heading| heading.is_people() || heading.is_group());
        return is_list_header(row) || starts_grid(row, next) || (heads_people && has_only_headings);
    }
    // Somebody may be called "user", and read "files".
    let kind = |cell: &str| heading(cell).map(|is| (is.is_people(), is.may_be_path(), is == Heading::Deny));
    let fits_header = !header.is_empty() && (0..row.len()).all(|at| kind(&row[at]) == kind(header.cell(at)));
    has_only_headings && is_list_header(row) && !fits_header
}

/// Divides `block` at each empty column that has a whole header on either side.
fn side_by_side(mut block: Block<'_>) -> Vec<Block<'_>> {
    let mut blocks = Vec::new();
    let gaps = (1..block.header.len()).rev().filter(|&at| block.header[at].is_empty() && block.is_blank(at));
    for gap in gaps.take(MAX_SIDE_BY_SIDE).collect::<Vec<usize>>() {
        if gap < block.header.len() && is_list_header(&block.header[..gap]) && is_list_header(&block.header[gap..]) {
            let header = block.header.split_off(gap + 1);
            let rows = block.rows.iter_mut().map(|row| row.split_off(gap + 1)).filter(|row| !row.is_empty()).collect();
            block.rows.retain(|row| !row.is_empty());
            blocks.push(Block { origin: block.origin, header, rows, offset: block.offset + gap + 1 });
        }
    }
    blocks.push(block);
    blocks.reverse();
    blocks
}
