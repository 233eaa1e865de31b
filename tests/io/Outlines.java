import ij.ImagePlus;
import ij.gui.*;
import ij.io.RoiDecoder;
import ij.io.RoiEncoder;
import ij.process.*;
import java.nio.file.*;
import java.util.Random;

/** Saves random outlines of each kind, and the pixels that ImageJ measures once it has opened them. */
public class Outlines {
  static Random random = new Random(0);

  static float at() { return -6 + 72 * random.nextFloat(); }

  static float side() { return 3 + 30 * random.nextFloat(); }

  static PolygonRoi polygon(int type, boolean whole) {
    FloatPolygon points = new FloatPolygon();
    for (int n = 4 + random.nextInt(6); n > 0; n--) points.addPoint(at(), at());
    if (!whole) return new PolygonRoi(points, type);
    return new PolygonRoi(new PolygonRoi(points, type).getPolygon(), type);
  }

  static Roi draw(String kind) {
    float x = 0.7f * at(), y = 0.7f * at(), w = side() + 4, h = side() + 4;
    switch (kind) {
      case "rectangle": return new Roi((int) x, (int) y, (int) w, (int) h);
      case "fine-rectangle": return new Roi(x, y, w, h);
      case "rounded": return new Roi((int) x, (int) y, (int) w, (int) h, (int) side());
      case "oval": return new OvalRoi((int) x, (int) y, (int) w, (int) h);
      case "fine-oval": return new OvalRoi(x, y, w, h);
      case "polygon": return polygon(Roi.POLYGON, true);
      case "fine-polygon": return polygon(Roi.POLYGON, false);
      case "freehand": return polygon(Roi.FREEROI, false);
      case "ellipse": return new EllipseRoi(x, y, x + w, y + h, 0.3 + 0.6 * random.nextFloat());
      case "rotated": return new RotatedRectRoi(x, y, x + w, y + h, side());
      case "spline":
        PolygonRoi curve = polygon(Roi.POLYGON, true);
        curve.fitSpline();
        return curve;
      case "composite":
        return new ShapeRoi(draw("oval")).xor(new ShapeRoi(draw("polygon")));
      default:
        ByteProcessor mask = new ByteProcessor(64, 56);
        for (int n = 0; n < 3; n++) { mask.setValue(255); mask.fill(draw("oval")); }
        mask.setThreshold(255, 255, ImageProcessor.NO_LUT_UPDATE);
        return new ij.plugin.filter.ThresholdToSelection().convert(mask);
    }
  }

  public static void main(String[] kinds) throws Exception {
    FloatProcessor image = new FloatProcessor(64, 56);
    for (int n = 0; n < 64 * 56; n++) image.setf(n, (n * 7919L) % 1009);
    for (String kind : kinds) for (int n = 0; n < 25; n++) {
      String name = kind + "." + n + ".roi";
      Files.write(Path.of(name), RoiEncoder.saveAsByteArray(draw(kind)));
      ImagePlus shown = new ImagePlus("", image);
      shown.setRoi(RoiDecoder.open(name));
      ImageStatistics found = shown.getStatistics();
      System.out.println(name + " " + found.pixelCount + " " + found.mean);
    }
  }
}
