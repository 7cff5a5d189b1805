"""Step 4, reporting: what is published of a `Fit`, and is it "ok"? `Report` is the way in."""
