/** Reads ASN.1 as DER, and the indefinite lengths of BER that Java writes. It copies nothing, and throws RangeError. */

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  oid: 0x06,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
} as const;

const CONSTRUCTED = 0x20;
const INDEFINITE = 0x80;
const MAX_DEPTH = 32;
const MAX_CHILDREN = 100_000;
/** Of an object identifier or an integer. */
const MAX_NUMBER_BYTES = 64;
const TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)Z$/;

/** The tag of `[number]` around other elements. */
export const contextTag = (number: number): number => 0xa0 + number;

export class Element {
  readonly source: Buffer;
  readonly tag: number;
  /** Offsets in `source`: of the tag, of the content, of the content's end, and of what follows. */
  readonly offset: number;
  readonly start: number;
  readonly end: number;
  readonly next: number;

  constructor(source: Buffer, offset = 0, limit: number = source.length, depth = 0) {
    const length = source.readUInt8(offset + 1);
    this.source = source;
    this.tag = source.readUInt8(offset);
    this.offset = offset;
    this.start = offset + 2;
    if (length === INDEFINITE) {
      if (depth > MAX_DEPTH || !(this.tag & CONSTRUCTED)) throw new RangeError();
      // The children run up to two zero bytes.
      this.end = this.start;
      while (source.readUInt16BE(this.end) !== 0) this.end = new Element(source, this.end, limit, depth + 1).next;
      this.next = this.end + 2;
    } else if (length > INDEFINITE) {
      // The long form, in which this byte counts the bytes of the length.
      const lengthBytes = length - INDEFINITE;
      this.start += lengthBytes;
      this.end = this.start + source.readUIntBE(offset + 2, lengthBytes);
      this.next = this.end;
    } else {
      this.end = this.start + length;
      this.next = this.end;
    }
    if (this.next > limit) throw new RangeError();
  }

  get content(): Buffer {
    return this.source.subarray(this.start, this.end);
  }

  /** With its tag and length. */
  get encoded(): Buffer {
    return this.source.subarray(this.offset, this.next);
  }

  *each(): Generator<Element> {
    if (!(this.tag & CONSTRUCTED)) throw new RangeError();
    for (let offset = this.start; offset < this.end; ) {
      const child = new Element(this.source, offset, this.end);
      yield child;
      offset = child.next;
    }
  }

  /** For a structure with a few fields. Use `each` for a long list. */
  children(): Element[] {
    const children: Element[] = [];
    for (const child of this.each()) {
      if (children.length === MAX_CHILDREN) throw new RangeError();
      children.push(child);
    }
    return children;
  }

  /** The child at an index, or the descendant at several. */
  at(...indexes: number[]): Element {
    const [index, ...rest] = indexes;
    if (index === undefined) return this;
    const child = this.children()[index];
    if (!child) throw new RangeError();
    return child.at(...rest);
  }

  find(tag: number): Element | undefined {
    return this.children().find((child) => child.tag === tag);
  }

  /** The bytes of an octet string, which BER may give in parts. */
  octets(depth = 0): Buffer {
    if (depth > MAX_DEPTH) throw new RangeError();
    return this.tag & CONSTRUCTED ? Buffer.concat(this.children().map((part) => part.octets(depth + 1))) : this.content;
  }

  oid(): string {
    if (this.tag !== TAG.oid || this.end - this.start > MAX_NUMBER_BYTES) throw new RangeError();
    const arcs: bigint[] = [];
    let arc = 0n;
    for (const byte of this.content) {
      arc = (arc << 7n) | BigInt(byte & 0x7f);
      if (byte & 0x80) continue;
      arcs.push(arc);
      arc = 0n;
    }
    // The first number holds two arcs.
    const [first = 0n, ...rest] = arcs;
    const top = first < 80n ? first / 40n : 2n;
    return [top, first - top * 40n, ...rest].join(".");
  }

  /** As an unsigned number. */
  integer(): bigint {
    if (this.end - this.start > MAX_NUMBER_BYTES) throw new RangeError();
    return BigInt(`0x0${this.content.toString("hex")}`);
  }

  get isTime(): boolean {
    return this.tag === TAG.utcTime || this.tag === TAG.generalizedTime;
  }

  /** In milliseconds. */
  time(): number {
    const text = this.content.toString("latin1");
    // A UTCTime has two digits for the years from 1950 to 2049.
    const century = text < "50" ? "20" : "19";
    const digits = this.tag === TAG.utcTime ? century + text : text;
    if (!this.isTime || !TIME.test(digits)) throw new RangeError();
    const time = Date.parse(digits.replace(TIME, "$1-$2-$3T$4:$5:$6Z"));
    if (Number.isNaN(time)) throw new RangeError();
    return time;
  }
}
