interface Element {
  tag: number;
  content: Buffer;
}

export function inside(element: Element | undefined): Element[] {
  return element ? elementsOf(element.content) : [];
}

export function hex(element: Element | undefined): string {
  return element?.content.toString("hex") ?? "";
}

/** The DER elements that fill these bytes, or none if they do not. */
export function elementsOf(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length; ) {
    const first = bytes[at + 1] ?? 0;
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthBytes;
    if (first === 0x80 || lengthBytes > 4 || start > bytes.length) return [];
    const end = start + (lengthBytes ? bytes.readUIntBE(at + 2, lengthBytes) : first);
    if (end > bytes.length) return [];
    elements.push({ tag: bytes[at] as number, content: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}
